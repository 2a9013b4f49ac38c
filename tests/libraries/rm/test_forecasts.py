"""A seller who forecasts from its own sales, over many departures."""

import numpy as np
import pytest
from scipy import stats
from sellers import Sellers

from dtsim import rm

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return Sellers(tmp_path_factory.mktemp("sellers"))


def censored(case, forecast=12):
    return case(
        resources="name,capacity,classes\nL,30,H|L",
        products=f"name,resources,classes,price,forecast\nhigh,L,H,200,{forecast}\nlow,L,L,140,40",
        segments="products,arrivals,customers,rate,start,end\nlow,normalCount,40,,0,1\nhigh,poisson,,12,1,2",
    )


def protected(results, product="low"):
    """What the low fare, whose demand is endless, left of the 30 seats on each departure."""
    table = results.table("series.forecasts")
    return 30 - table["sold"][table["product"] == product]


def test_the_right_forecast(case):
    one = censored(case)
    results = one.earns(4687.28, rm.emsr(one.network, forecasting="fixed"), replications=5000)
    assert set(results["products[low].sold"]) == {20}


def test_forecasting_from_mean_sales_protects_less_in_each_round(case):
    one, forecast, levels = censored(case), 12.0, []
    controls = rm.emsr(one.network, forecasting="fixed")
    for _ in range(9):
        results = one.run(controls, {"products[high].forecast": forecast}, replications=4000)
        forecast, levels = results["products[high].sold"].mean(), [*levels, 30 - results["products[low].sold"][0]]
    assert levels == [10, 8, 6, 5, 4, 3, 2, 1, 0]
    assert set(results["revenue"]) == {4200}


@pytest.mark.parametrize("method", [rm.emsr, rm.dp])
def test_em_undoes_the_censoring_that_misleads_a_naive_forecast(case, method):
    one, last = censored(case), {}
    for forecasting in ("naive", "em"):
        results = one.run(method(one.network, forecasting=forecasting), {"departures": 200}, replications=6)
        last[forecasting] = protected(results).reshape(6, 200)[:, -1]
    assert last["naive"].max() <= 5
    assert abs(last["em"] - 10).max() <= 1


def spiral(case):
    """Cooper, Homem-de-Mello and Kleywegt's: most who pay the high fare would rather pay the low one."""
    return case(
        resources="name,capacity,classes\nL,30,H|L",
        products="name,resources,classes,price,forecast\nhigh,L,H,300,30\nlow,L,L,150,0",
        segments="products,arrivals,rate,start,end\nlow|high,poisson,15,0,1\nhigh,poisson,5,1,2",
    )


def test_the_ends_of_the_spiral(case):
    one = spiral(case)
    assert rm.dp(one.network).bound == pytest.approx(5990.36, abs=0.01)
    one.earns(5990.36, rm.emsr(one.network, forecasting="fixed"), replications=5000)
    one.earns(3742.29, "resource,kind,limits\nL,standardNesting,30|25")


def test_unconstraining_does_not_stop_the_spiral_down(case):
    one = spiral(case)
    table = one.run(rm.emsr(one.network, forecasting="em"), {"departures": 101}, replications=100).table(
        "series.forecasts"
    )
    forecasts = table["forecast"][table["product"] == "high"].reshape(100, 101)
    assert set(forecasts[:, 0]) == {30}
    assert 0.78 <= np.mean(stats.poisson.median(forecasts[:, -1]) == 5) <= 0.99  # about 90%, with an error of 3


def test_the_forecast_knows_only_sales_and_only_those_of_its_memory(case):
    one = censored(case)
    results = one.run(rm.emsr(one.network, forecasting="naive", memory=2), {"departures": 8}, replications=2)
    table = results.table("series.forecasts")
    forecasts, sold = (table[each][table["product"] == "high"].reshape(2, 8) for each in ("forecast", "sold"))
    assert (forecasts[:, 0] == 12).all() and (forecasts[:, 1] == sold[:, 0]).all()
    assert (forecasts[:, 2:] == (sold[:, :-2] + sold[:, 1:-1]) / 2).all()


def test_the_opening_limits_come_from_the_forecast_and_not_from_the_true_demand(case):
    controls = rm.dp(censored(case, forecast=4).network, forecasting="naive")
    assert controls.bound is None
    assert rm.emsr(censored(case, forecast=4).network, forecasting="naive").opening["L"]["limits"] == [30, 27]

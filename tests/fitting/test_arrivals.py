"""Fitting a schedule to times of arrival."""

import math
import warnings
from datetime import datetime, timedelta

import numpy as np
import pytest

import dtsim

MONDAY = datetime(2025, 3, 3)
SHOP = [0] * 9 + [10, 10, 10, 30, 10, 10, 10, 10] + [0] * 7


def evenly(rates):
    """Exactly so many in each hour, so that the right rates are known exactly."""
    return [hour + (each + 0.5) / rate for hour, rate in enumerate(rates) for each in range(rate)]


def randomly(rates, seed):
    random = np.random.RandomState(seed)
    return np.sort(
        np.repeat(np.arange(len(rates)), counts := random.poisson(rates)) + random.random_sample(counts.sum())
    )


def dated(hours):
    return [MONDAY + timedelta(seconds=int(3600 * each)) for each in hours]


def fit(data, *column, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dtsim.ModelWarning)
        return dtsim.fit(data, *column, arrivals=True, **options)


def schedule(data, *column, **options):
    return fit(data, *column, **options).summary()["schedule"]


def test_days_that_are_alike_give_a_day_in_hours():
    hours = randomly(SHOP * 21, 1)
    found = fit(dated(hours), time_unit="minute").summary()
    counts = np.bincount(hours.astype(int) % 24, minlength=24)
    assert found["schedule"] == {
        "values": pytest.approx(counts / 21),
        "step": 60,
        "period": 1440,
        "per": 60,
        "repeats": True,
    }
    assert (found["n"], found["fitsWell"], found["warnings"]) == (len(hours), True, [])


def test_partial_first_and_last_days_count_for_what_was_watched():
    hours = [each for each in evenly([12] * 24 * 4) if 14 <= each < 3 * 24 + 6]
    assert schedule(dated(hours), step="hour")["values"] == pytest.approx([12] * 24)


def test_a_log_that_starts_within_a_step_counts_only_the_rest_of_it():
    hours = [each for each in evenly([120] * 24 * 3) if each >= 14.5]
    assert schedule(dated(hours), step="hour")["values"] == pytest.approx([120] * 24, 0.005)


def test_a_closed_weekday_is_zero_and_a_holiday_is_left_out():
    rates = np.array([SHOP] * 20)
    rates[[6, 13, 9]] = 0
    found = fit(dated(evenly(rates.ravel())), time_unit="hour").summary()
    assert found["schedule"]["values"] == pytest.approx(SHOP * 6 + [0] * 24)
    assert "nothing arrived in 1 day, taken as closed and left out of the rates: 2025-03-12" in found["warnings"]
    assert schedule(dated(evenly(rates.ravel())), period="day")["values"] == pytest.approx(SHOP)


def test_an_empty_day_among_quiet_ones_still_counts():
    hours = [24 * day + 12.3 for day in range(0, 21, 2)]
    assert schedule(dated(hours), period="day", step="day")["values"] == pytest.approx([11 / 21])


def test_a_weekend_with_the_same_total_at_other_hours_gives_a_week():
    assert schedule(dated(randomly((SHOP * 5 + list(np.roll(SHOP, 5)) * 2) * 3, 2)))["period"] == 7


def test_the_step_suits_the_data():
    burst = np.concatenate(
        [randomly([20] * 24 * 5, 3), [24 * day + 9 + each / 240 for day in range(5) for each in range(60)]]
    )
    assert schedule(dated(burst), time_unit="minute")["step"] == 15
    assert schedule(dated(randomly([0.3] * 24 * 5, 4)), time_unit="minute")["step"] > 60


def test_a_start_turns_the_schedule():
    found = schedule(dated(evenly(SHOP * 3)), start="2025-03-05 09:00", step="hour")
    assert found["values"] == pytest.approx(SHOP[9:] + SHOP[:9])


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("when", "{:%Y-%m-%dT%H:%M:%S}"),
        ("id,when", "7,{:%d %b %Y %I:%M:%S %p}"),
        ("date,time", "{0:%d.%m.%Y},{0:%H:%M:%S}"),
        ("time", "{:%H:%M:%S}"),
        ("when", "{:%Y-%m-%d %H:%M:%S}+01:00"),
    ],
)
def test_times_are_read_however_they_are_written(project, header, form):
    project.write({"a.csv": "\n".join([header, *map(form.format, dated(evenly(SHOP * 2)))])})
    assert schedule("a.csv")["values"] == pytest.approx(SHOP)


def test_dates_alone_give_a_rate_for_each_day():
    daily = [30, 30, 30, 30, 60, 90, 0] * 3 + [30]
    days = [(MONDAY + timedelta(day)).date() for day, count in enumerate(daily) for _ in range(count)]
    assert schedule(days) == {"values": pytest.approx(daily[:7]), "step": 1, "period": 7, "per": 1, "repeats": True}
    with pytest.raises(dtsim.ModelError, match="--step is shorter"):
        fit(days, step="hour")


def test_plain_numbers():
    hours = evenly(SHOP * 3)
    assert schedule(hours, time_unit="hour")["values"] == pytest.approx(SHOP)
    assert schedule({"time (min)": 60 * np.array(hours)})["values"] == pytest.approx(SHOP)
    assert schedule(hours, period=24)["values"] == pytest.approx(SHOP)
    once = schedule(evenly([20] * 5 + [40] * 5), step=5)
    assert (once["values"], once["repeats"]) == (pytest.approx([20, 40]), False)


@pytest.mark.parametrize(
    ("hours", "options", "told"),
    [
        (np.repeat(randomly(SHOP * 5, 5), 4), {"step": "hour"}, "not a Poisson process"),
        (evenly(SHOP * 5), {}, "not a Poisson process"),
        (evenly(SHOP * 3), {"period": "week", "step": "hour"}, "does not cover 96 of the 168 steps"),
        (evenly(SHOP), {"step": "5min"}, "the rates are rough"),
    ],
)
def test_doubts_are_told(hours, options, told):
    assert any(told in each for each in fit(dated(hours), **options).summary()["warnings"])


@pytest.mark.parametrize(
    ("data", "options", "told"),
    [
        ([MONDAY] * 6, {}, "are all the same"),
        (dated(evenly(SHOP)), {"step": "7h"}, "must divide the period"),
        (evenly(SHOP), {"period": "day"}, "unit of the numbers in 'values' is not known"),
        (evenly(SHOP), {"start": "2025-03-03"}, "--start needs dates"),
        (
            [*dated(evenly(SHOP)), datetime(8999, 1, 1)],
            {},
            "values:101:1: error: the times reach as far as '8999-01-01",
        ),
        (["2025-03-03 09:00"] * 5 + ["2025-02-30 09:00"], {}, "values:6:1: .* is not a date that exists"),
        (["2025-03-03 09:00"] * 5 + ["45000.5"], {}, "values:6:1: .* is a plain number among times"),
        (["2025-03-03 09:00"] * 5 + ["09:30"], {}, "mixes dates with times of day"),
        ([f"0{day}/03/2025 09:00" for day in range(1, 8)], {}, "is ambiguous.*\n.*\n.*\nhint: give --date-order"),
    ],
)
def test_bad_times_are_errors(data, options, told):
    with pytest.raises(dtsim.ModelError, match=told):
        fit(data, **options)


@pytest.mark.parametrize(("unit", "hour"), [("day", "(1 / 24)"), pytest.param("minute", "60", marks=pytest.mark.slow)])
def test_the_schedule_runs_as_pasted(project, unit, hour):
    rates = [0, 3] + [0] * 22 + [0] * 24 * 5 + [0] * 23 + [6]
    source = fit(dated(evenly(rates * 2)), time_unit=unit, period="week", step="hour").expression
    kind = f"Kind customer {{ Attributes {{ hour: integer = Floor(Now() / {hour}) }} Statistics {{ came: count by hour }} Behavior {{ on START [ record(came); remove() ] }} }}"
    project.write(
        {"a.world": f"{kind}\nWorld {{\n{source}\nOutputs {{ first = customer.came[1]; last = customer.came[167] }} }}"}
    )
    results = dtsim.load("a.world").run(replications=20, max_time=168 * eval(hour), engine="interpreter")
    assert (results["customer.came"] == results["first"] + results["last"]).all()
    for name, mean in (("first", 3), ("last", 6)):
        assert abs(results[name].mean() - mean) < 4.5 * math.sqrt(mean / 20)


@pytest.mark.slow
def test_sound_arrivals_seldom_get_a_week_or_a_warning():
    found = [fit(randomly(SHOP * (7 + seed % 30), seed), time_unit="hour").summary() for seed in range(200)]
    # 11 in 1,000 and 1 in 1,000 are expected; these are over 4.5 standard errors more.
    assert sum(each["schedule"]["period"] != 24 for each in found) <= 9
    assert sum(not each["fitsWell"] for each in found) <= 3

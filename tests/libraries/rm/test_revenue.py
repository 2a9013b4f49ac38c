"""The revenue-management library, and the optimisers that work on its tables."""

import json
import math
import re
import shutil

import numpy as np
import pytest
from conftest import ROOT
from scipy import integrate, stats

import dtsim
from dtsim import rm

KINDS = (
    "fcfs partitioned standardNesting theftNesting virtualNesting bidPrice preferenceList exogenous locational utility"
)
KINDS += " logit mixedLogit poisson normalCount gammaBeta onePerPeriod"
# A user's arrival process, which does not say how many to expect.
SCRIPTED = """
Kind scripted extends "rm/arrivals.kind" {
  Attributes { times: list of real }
  Functions { procedure begin() { for (time in times) { [ addEventAt(CUSTOMER {}, time, segment) ] } } }
}"""
LEG = "name,capacity,classes,prices\nL,10,H|Y,300|100"
FARES = "name,resources,classes\nhigh,L,H\nlow,L,Y"
OPEN = {
    "resources": "name,capacity\nL,1000000",
    "products": "name,resources,price,location\na,L,10,0\nb,L,20,1\nc,L,30,3",
}


@pytest.fixture(scope="module")
def generic(tmp_path_factory):
    """network.world with every kind loaded, so that one program serves all tables."""
    folder = tmp_path_factory.mktemp("network")
    lines = "".join(f'"rm/{kind}.kind": 0 instances\n' for kind in KINDS.split()) + '"scripted.kind": 0 instances }'
    (folder / "all.world").write_text((ROOT / "worlds/network.world").read_text().rstrip().removesuffix("}") + lines)
    (folder / "scripted.kind").write_text(SCRIPTED)
    return dtsim.load(folder / "all.world")


@pytest.fixture
def network(generic, project):
    def run(parameters=None, replications=1, engine="native", environment=None, **tables):
        shutil.rmtree(project.path / "net", ignore_errors=True)
        project.write(
            {f"net/{name}.csv": text for name, text in ({"resources": LEG, "products": FARES} | tables).items()}
        )
        return generic.run(
            environment, parameters={"folder": "net"} | (parameters or {}), replications=replications, engine=engine
        )

    return run


def script(*rows, more=""):
    """Segments from (products, times, ...)."""
    lines = [
        ",".join([f"s{n}", "scripted", products, "|".join(map(str, times)), *rest])
        for n, (products, times, *rest) in enumerate(rows)
    ]
    return "\n".join([f"name,arrivals,products,times{more}", *lines])


def values(results, *names):
    return [results[name][0] for name in names]


def assert_near(found, truth, error=0.0):
    assert abs(found.mean() - truth) < 4.5 * math.hypot(found.std(ddof=1) / math.sqrt(len(found)), error) + 1e-12


def test_the_small_network_agrees_with_an_independent_simulation():
    size = 10_000
    results = dtsim.load(ROOT / "worlds/airline.world").run(
        ROOT / "environments/airline.environment", replications=size
    )
    published = {"davn": (32_089, 1279, 0.999, 0.503), "sg": (38_480, 2673, 0.913, 0.733)}
    for scenario, (revenue, sd, direct, other) in published.items():
        assert_near(results["revenue", scenario], revenue, sd / math.sqrt(20_000))
        assert results["revenue", scenario].std() == pytest.approx(sd, rel=0.04)
        for name, load in (("loadAB", direct), ("loadAC", other), ("loadCB", other)):
            assert_near(results[name, scenario], load, 0.0005)
    assert_near(results["revenue", "sg"] / results["revenue", "davn"] - 1, 0.199, 0.0006)
    assert (results["segments.arrived", "sg"] == results["segments.arrived", "davn"]).all()
    groups = {re.split(r"[.\[]", name)[0] for name in results.statistics if "." in name}
    assert groups == {"legs", "products", "segments"}


# Controls


@pytest.mark.parametrize(
    ("control", "sold"),
    [
        ("kind\nL,fcfs", [3, 7]),
        ("kind,limits\nL,standardNesting,10|6", [4, 6]),
        ("kind,limits\nL,theftNesting,10|6", [7, 3]),
        ("kind,limits\nL,theftNesting,10|10", [3, 7]),
        ("kind,limits\nL,partitioned,2|6", [2, 6]),
        ("kind,limits,products,productClasses\nL,virtualNesting,10|2,low|high,1|2", [2, 8]),
        ("kind,bidPrice\nL,bidPrice,100.00000000001", [3, 7]),
        ("kind,bidPrice,acceptsTies\nL,bidPrice,100,no", [8, 0]),
        ("kind,bidPrice\nL,bidPrice,101", [8, 0]),
    ],
)
def test_a_control(network, control, sold):
    results = network(segments=script(("high", [1] * 3 + [3] * 5), ("low", [2] * 8)), controls=f"resource,{control}")
    assert values(results, "products[high].sold", "products[low].sold") == sold
    assert values(results, "revenue", "load") == [300 * sold[0] + 100 * sold[1], sum(sold) / 10]


def test_a_sale_takes_all_of_its_legs_and_units_or_none(network):
    results = network(
        resources="name,capacity,expiry,classes,prices\nA,5,,Y,40\nB,3,4,Y,20",
        products="name,resources\nAB,A|B\nA,A",
        segments=script(("AB", [1, 1], "2"), ("AB", [4], "1"), ("A", [5, 5], "2"), more=",units"),
    )
    assert values(results, "resources[A].sold", "resources[B].sold", "revenue", "segments.turnedAway") == [4, 2, 200, 3]


def test_outcomes_are_counted_apart_and_by_every_combination(network):
    results = network(
        {"detailed": True, "periods": [0, 2]},
        segments=script(("low|high", [1, 1, 3, 3], ""), ("low", [3], ""), ("high", [3], "200"), more=",maxPrice"),
        controls="resource,kind,limits\nL,partitioned,1|2",
    )
    counts = [f"segments.{name}" for name in ("arrived", "served", "boughtUp", "turnedAway", "noPurchase")]
    assert values(results, *counts, "products[low].refused") == [6, 3, 1, 2, 1, 3]
    found = {name: each.mean for name, each in results.details().items()}
    expected = {
        "revenue[period=1]": 200,
        "revenue[product=high,period=2]": 300,
        "revenue[segment=s0]": 500,
        "arrived[period=2]": 4,
        "turnedAway[segment=s1,product=low,period=2]": 1,
        "load[resource=L,product=low]": 0.2,
        "resourceRevenue[resource=L,segment=s0,product=low,period=1]": 200,
    }
    assert {name: found[f"ledger.{name}"] for name in expected} == expected


@pytest.mark.parametrize(
    ("change", "revenue"),
    [
        ("product,price\n2,low,50", 100 + 50 + 50),
        ("resource,class,price\n2,L,Y,70", 100 + 70 + 70),
        ("resource,capacity\n2,L,2", 200),
        ("resource,class,limit\n2,L,Y,1", 100),
        ("resource,virtualClass,limit\n3,L,2,0", 200),
    ],
)
def test_a_change_comes_before_the_customers_of_its_instant(network, change, revenue):
    tables = {"controls": "resource,kind,limits\nL,theftNesting,10|10", "changes": f"time,{change}"}
    assert values(network(segments=script(("low", [1, 2, 3])), **tables), "revenue") == [revenue]


def test_a_change_of_bid_price(network):
    tables = {"controls": "resource,kind,bidPrice\nL,bidPrice,0", "changes": "time,resource,bidPrice\n2,L,150"}
    assert values(network(segments=script(("low|high", [1, 2])), **tables), "revenue") == [400]


def test_a_consideration_set_is_matched_cheapest_first(network):
    products = "name,resources,price,origin,destination\nw,L,5,X,Z\nx,L,30,X,Y\ny,M,20,X,Y\nz,L,99,X,Y"
    segments = "arrivals,times,origin,destination,maxPrice\nscripted,1|2|3,X,Y,50"
    results = network(resources="name,capacity\nL,1\nM,1", products=products, segments=segments)
    assert values(results, "revenue", "segments.turnedAway", "segments.boughtUp") == [50, 1, 1]


# Choice


def softmax(*utilities):
    weights = np.exp(np.array(utilities) - max(utilities))
    return list(weights / weights.sum())[:3]


def mixed(place):
    share = lambda z: softmax(*(-0.05 + 0.05 * z) * np.array([10, 20, 30]), 0)[place] * stats.norm.pdf(z)  # noqa: E731
    return integrate.quad(share, -8, 8)[0]


CHOICES = {
    "choice,utilities,noPurchase\nlogit,1|0|-0.5,0.5": (softmax(1, 0, -0.5, 0.5), softmax(-np.inf, 0, -0.5, 0.5)),
    "choice,weights,noPurchaseWeight\nlogit,5|0|3,2": ([0.5, 0, 0.3], [0, 0, 0.6]),
    "choice,utilities,priceWeight\nlogit,1|2|2,-0.1": (softmax(0, 0, -1, 0), softmax(-np.inf, 0, -1, 0)),
    "choice,utilities,noPurchase\nlogit,1000|-1000|-1001,-Infinity": ([1, 0, 0], softmax(-np.inf, 1, 0)),
    "choice,priceWeight,priceWeightSd\nmixedLogit,-0.05,0.05": ([mixed(0), mixed(1), mixed(2)], None),
    "choice,utilities,priceWeight\nutility,2|2.5|2.9,-0.1": ([1, 0, 0], [0, 1, 0]),
    "choice,firstChoice,substitution\nexogenous,0.5|0.2|0.1,0|0.2|0.6|0|0|0|0|0|0": ([0.5, 0.2, 0.1], [0, 0.3, 0.4]),
    "choice,substitution\nexogenous,0|0|0.3|0|0|0|0|0|0": ([1, 0, 0], [0, 0, 0.3]),
    "choice,idealLow,idealHigh,reach\nlocational,0,4,0.8": ([0.125, 0.325, 0.4], [0, 0.4, 0.4]),
}


@pytest.mark.parametrize("model", CHOICES)
def test_shares_with_everything_open_and_with_the_first_product_closed(network, model):
    headers, cells = model.split("\n")
    segments = f"products,arrivals,end,customers,{headers}\na|b|c,normalCount,1,1000,{cells}"
    closed = {"controls": "resource,kind,bidPrice\nL,bidPrice,15"}
    runs = [network(replications=40, segments=segments, **OPEN | more) for more in ({}, closed)]
    for results, shares in zip(runs, CHOICES[model], strict=True):
        for name, share in zip("abc", shares or (), strict=False):
            assert_near(results[f"products[{name}].sold"] / 1000, share)
    # Closing a product changes no customer's draws.
    assert (runs[0]["segments.noPurchase"] == runs[1]["segments.noPurchase"]).all()
    assert (runs[0]["products[a].sold"] == runs[1]["products[a].refused"]).all()


# Arrivals


@pytest.mark.parametrize(
    ("process", "means", "variance"),
    [
        ("arrivals,rate\npoisson,30|0|10|5", [30, 0, 10, 5], 45),
        (
            "arrivals,customers,sd,alpha,beta\ngammaBeta,40,10,4,2",
            40 * np.diff(stats.beta.cdf(np.arange(5) / 4, 4, 2)),
            140,
        ),
        ("arrivals,customers,sd\nnormalCount,40,5", [10] * 4, 25 + 1 / 12),
        ("arrivals,probability\nonePerPeriod,0.9|0|0.5|1", [0.9, 0, 0.5, 1], 0.34),
    ],
)
def test_an_arrival_process(network, process, means, variance):
    headers, cells = process.split("\n")
    segments = f"products,start,end,{headers}\na,1,5,{cells}"
    results = network({"detailed": True, "periods": [1, 2, 3, 4]}, 3000, segments=segments, **OPEN)
    details = results.details()
    for period, mean in enumerate(means, 1):
        found = details.get(f"ledger.arrived[period={period}]")
        assert abs(found.mean - mean) <= 4.5 * found.standard_error if mean else found is None
    assert_near((results["segments.arrived"] - sum(means)) ** 2, variance)


def test_a_change_of_rate_and_the_choice_model_leave_each_other_alone(network):
    segments = "name,products,arrivals,end,rate,choice\ns,a|b,poisson,4,10|20,{}"
    runs = [
        network(None, 500, segments=segments.format(kind), changes="time,segment,rate\n1,s,50", **OPEN)
        for kind in ("logit", "")
    ]
    assert_near(runs[0]["segments.arrived"], 10 + 50 + 40)
    assert (runs[0]["segments.arrived"] == runs[1]["segments.arrived"]).all()


def test_at_most_one_request_comes_in_a_period(network):
    results = network(
        None, 200, segments="products,arrivals,end,probability\na,onePerPeriod,50,0.25\nb,onePerPeriod,50,0.75", **OPEN
    )
    assert set(results["segments.arrived"]) == {50}
    assert_near(results["products[a].sold"], 12.5)


GOOD = "products,arrivals,end,rate\nlow,poisson,1,5"


@pytest.mark.parametrize(
    ("tables", "where", "words"),
    [
        ({"products": FARES + "\nodd,M,Y"}, "products.csv:4", "'M' is unknown"),
        ({"products": FARES + "\nodd,L,Q"}, "products.csv:4", "one of the resource's classes"),
        ({"products": FARES + "\nodd,L|L,Y"}, "products.csv:4", "twice"),
        ({"segments": GOOD + "\nlwo,poisson,1,5"}, "segments.csv:3", "'lwo' is unknown"),
        ({"segments": GOOD + "\nlow,,1,"}, "segments.csv:3", "no arrival process"),
        ({"resources": LEG + "\nM,-1,,"}, "resources.csv:3", "cannot be negative"),
        ({"segments": "products,arrivals,probability\nlow,onePerPeriod,0.5|1.5"}, "segments.csv:2", "from 0 to 1"),
        (
            {"segments": "products,arrivals,probability\nlow,onePerPeriod,0.6\nhigh,onePerPeriod,0.6"},
            "segments.csv:3",
            "more than 1",
        ),
        (
            {"segments": "products,arrivals,choice,firstChoice\nlow|high,scripted,exogenous,0.6|0.6"},
            "segments.csv:2",
            "more than 1",
        ),
        ({"controls": "resource,kind,limits\nL,theftNesting,6|10"}, "controls.csv:2", "must not rise"),
        ({"controls": "resource\nL\nL"}, "controls.csv:3", "repeated"),
        ({"changes": "time,resource,capacity\n1,L,-1"}, "changes.csv:2", "cannot be negative"),
        ({"changes": "time,resource,bidPrice\n1,L,5"}, "changes.csv:2", "controlled by one"),
    ],
)
def test_a_fault_in_a_table_names_its_file_and_row(network, tables, where, words):
    with pytest.raises(dtsim.ModelError, match=f"(?s)(?=.*{where}:).*{re.escape(words)}"):
        network(**{"segments": GOOD} | tables)


def test_a_table_of_controls_that_the_user_names_must_be_there(network):
    with pytest.raises(dtsim.ModelError, match="cannot find the table"):
        network({"controls": "contorls.csv"}, segments=GOOD)


# Optimisers


@pytest.mark.slow
def test_the_methods_on_the_small_network(project, generic):
    shutil.copytree(ROOT / "worlds/airline", "air")
    assert project.dtsim("rm", "davn", "air").stdout.splitlines()[:3] == [
        "AB: limits 100|71",
        "AC: limits 100|91",
        "CB: limits 100|91",
    ]
    assert generic.run(parameters={"folder": "air", "controls": "air/controls-davn.csv"}, replications=20)[
        "revenue"
    ].tolist() == (dtsim.load(ROOT / "worlds/airline.world").run(replications=20)["revenue"].tolist())
    compared = json.loads(
        project.dtsim("rm", "compare", "air", "--paths", 1000, "--replications", 2000, "--json").stdout
    )
    revenue = {each["name"]: each["statistics"]["revenue"]["mean"] for each in compared["scenarios"]}
    assert (compared["best"]["candidates"], compared["bound"]) == (["decomposition"], pytest.approx(40_400))
    assert 0.99 * 38_480 < revenue["sg"] < revenue["decomposition"] < compared["bound"]
    assert list(revenue) == ["fcfs", "emsr-a", "emsr-b", "dlp", "cdlp", "davn", "sg", "decomposition"]
    assert revenue["fcfs"] < revenue["emsr-b"] == revenue["davn"]


@pytest.mark.slow
def test_the_gradient_improves_on_davn_with_a_users_own_kinds_and_other_sizes(project, generic):
    project.write(
        {
            "net/scripted.kind": SCRIPTED,
            "net/grudging.kind": """
                Kind grudging extends "rm/choice.kind" {
                  Functions { function scores(source: stream): list of real = [2, If(Chance(0.7, source), 1, -Infinity)] }
                }""",
            "net/resources.csv": "name,capacity,classes\nA,14,H|Y\nB,30,H|Y",
            "net/products.csv": "name,resources,classes,price\nlowAB,A|B,Y,4\nhighAB,A|B,H,9\nlowB,B,Y,1.5\nhighB,B,H,4",
            "net/segments.csv": "products,choice,arrivals,times\n"
            + "".join(
                f"{pair},grudging,scripted,{'|'.join(map(str, range(n)))}\n"
                for pair, n in (("lowAB|highAB", 18), ("lowB|highB", 25))
            ),
        }
    )
    network = rm.Network("net")
    assert network.demand()[0] == pytest.approx([18, 0, 25, 0])
    controls = {"davn": rm.davn(network), "sg": rm.stochastic_gradient(network, paths=600)}
    results = rm.compare(network, controls, replications=300)
    assert 1.2 * results["revenue", "davn"].mean() < results["revenue", "sg"].mean() < rm.cdlp(network).bound


HUB_AND_SPOKE = """\
# periods
10

2
1 0 3
0 2 9

3
1 0 0 10.0
1 2 0 25.0
1 2 1 90.0
""" + "".join(
    f"{t}\t[ 1 0 0 ]\t{0.5 * (t < 6)}\t[ 1 2 0 ]\t{0.5 * (t < 6)}\t[ 1 2 1 ]\t{4e-1 * (t >= 6)}\n" for t in range(10)
)


def exact_revenue_with_re_solving():
    """The first leg alone binds. Its bid price is the fare of the class in which its seats run out."""
    fares, value = [90, 25, 10], {}
    chances = [[0, 0.5, 0.5]] * 6 + [[0.4, 0, 0]] * 4

    def bid(period, seats):
        demand = np.cumsum(np.sum(chances[period:], axis=0))
        assert not np.isclose(demand, seats).any(), "the bid price would not be unique"
        return next((fare for fare, total in zip(fares, demand, strict=True) if total > seats), 0)

    def expected(period, seats, price):
        if period == 10 or seats == 0:
            return 0
        price = bid(period, seats) if period % 2 == 0 else price
        if (period, seats, price) not in value:
            stay = expected(period + 1, seats, price)
            gains = [
                p * (f + expected(period + 1, seats - 1, price) - stay)
                for p, f in zip(chances[period], fares, strict=True)
                if p and f >= price
            ]
            value[period, seats, price] = stay + sum(gains)
        return value[period, seats, price]

    return expected(0, 3, 0)


@pytest.mark.slow
def test_a_hub_and_spoke_file_is_imported_solved_and_re_solved(project):
    project.write({"problem.txt": HUB_AND_SPOKE})
    assert project.dtsim("rm", "import", "problem.txt", "hub").exit_code == 0
    assert json.loads(project.dtsim("rm", "dlp", "hub", "--json").stdout)["bound"] == pytest.approx(1.6 * 90 + 1.4 * 25)
    model = dtsim.load("hub/network.world")
    revenue = model.run("hub/network.environment", replications=1000)["revenue"]
    assert_near(revenue, exact_revenue_with_re_solving())
    assert list(model.run(replications=5, engine="interpreter")["revenue"]) == list(revenue[:5])
    project.write({"problem.txt": HUB_AND_SPOKE.replace("1 0 3", "1 0 4")})
    assert "would be lost" in project.dtsim("rm", "import", "problem.txt", "hub").stderr


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("1 0 3", "1 0 -3", ":5:1: error: expected"),
        ("0 2 9", "0 3 9", "not listed"),
        ("\n10\n", "\n11\n", "file ends"),
        ("0.5", "0.6", "more than 1"),
    ],
)
def test_a_faulty_hub_and_spoke_file(project, old, new, words):
    project.write({"problem.txt": HUB_AND_SPOKE.replace(old, new)})
    done = project.dtsim("rm", "import", "problem.txt", "hub")
    assert (done.exit_code, words in done.stderr, (project.path / "hub").exists()) == (1, True, False)

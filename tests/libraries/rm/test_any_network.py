"""What must hold of any network, under any control."""

import re

import numpy as np
import pytest
from sellers import ONE_LEG, TWO_LEGS, Sellers

import dtsim
from dtsim import rm

pytestmark = pytest.mark.slow
METHODS = (rm.emsr, rm.davn, rm.dlp, rm.cdlp, rm.decomposition, rm.overbook, rm.stochastic_gradient)
# It keeps its own books, from what happens to each booking.
AUDITOR = """Kind auditor {
  Statistics { paid: sum; refunded: sum; compensated: sum; boarded: sum; oversold: sum; soldWhileShut: count }
  Behavior {
    on OUTCOME {
      ask (event.bought != none) {
        yes: {
          [ record(paid, event.bought.price * event.units) ]
          ask (event.bought.isClosed() or event.bought.hasExpired()) { yes: [ record(soldWhileShut) ] }
        }
      }
    }
    on BOOKING_LOST [ record(refunded, event.refund); record(compensated, If(event.deniedAt == none, 0, event.units * event.deniedAt.deniedCost)) ]
    on END [ record(boarded, Sum(rm.resource, true, it.boarded)); record(oversold, Sum(rm.resource, true, Max(0, it.boarded - capacity) + Abs(it.boarded - sold))) ]
  }
}"""


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sellers")
    (folder / "auditor.kind").write_text(AUDITOR)
    return Sellers(folder, '"auditor.kind": 1 instance\n')


def random_tables(seed):
    """Every product uses two resources, so that units that board can be counted."""
    random = np.random.default_rng(seed)
    pick, legs = random.choice, int(random.integers(2, 5))
    resources = [
        f"r{n},{random.integers(3, 12)},{pick(['', 8, 10, 12])},{random.integers(400, 900)}" for n in range(legs)
    ]
    uses = [random.permutation(legs)[:2] for _ in range(6)]
    products = [f"p{n},r{a}|r{b},{random.integers(50, 300)},{pick([0, 40, 1000])}" for n, (a, b) in enumerate(uses)]
    segments = [
        "|".join(f"p{each}" for each in random.permutation(6)[: random.integers(1, 4)])
        + f",{pick(['1', '1|2', '1|3'])},poisson,{random.uniform(0.2, 1.2):.2f},10,{pick([0.6, 0.9])},{pick([0, 0.05])}"
        for _ in range(4)
    ]
    return {
        "resources": "\n".join(["name,capacity,expiry,deniedCost", *resources]),
        "products": "\n".join(["name,resources,price,refund", *products]),
        "segments": "\n".join(["products,units,arrivals,rate,end,showUp,cancelRate", *segments]),
        "changes": "time,product,resource,price,until\n2,p0,,,5\n3,,r1,,4\n4,p1,,333,",
    }


@pytest.mark.parametrize("seed", range(6))
def test_bookings_and_money_add_up_and_every_control_meets_the_same_customers(case, seed):
    one, seen = case(random_tables(seed)), {"cancelled": 0, "absent": 0, "denied": 0}
    first, bound = one.run(replications=12), rm.cdlp(one.network).bound
    for number, method in enumerate(METHODS):
        options = {"paths": 50} if method is rm.stochastic_gradient else {}
        controls = method(one.network, solves=1 + (seed + number) % 3, **options)
        results = one.run(controls, {"detailed": True}, replications=12)
        lost = {each: results[f"segments.{each}"] for each in seen}
        assert (results["segments.units"] == sum(lost.values()) + results["auditor.boarded"] / 2).all()
        assert not results["auditor.oversold"].any() and not results["auditor.soldWhileShut"].any()
        net = results["auditor.paid"] - results["auditor.refunded"] - results["auditor.compensated"]
        for group in ("segments", "products", "resources", "ledger"):
            assert results[f"{group}.revenue"] == pytest.approx(net)
        assert (results["resources.denied"] == lost["denied"]).all()
        assert (results["segments.arrived"] == first["segments.arrived"]).all()
        assert net.mean() < bound + 4 * net.std() / 12**0.5
        seen = {each: seen[each] + lost[each].sum() for each in seen}
        slowly = one.run(controls, {"detailed": True}, replications=1, engine="interpreter")
        assert slowly["revenue"][0] == results["revenue"][0]
    assert seen["absent"] and seen["denied"]


def test_a_customers_fate_is_the_same_under_every_control(case):
    """Each of the later customers books in both runs, so they are lost alike unless earlier sales move their draws."""
    tables = {
        "resources": "name,capacity,classes\nL,1000,H|L",
        "products": "name,resources,classes,price,refund\nlow,L,L,1,0\nhigh,L,H,1000,1000",
        "segments": "products,arrivals,rate,end,showUp,cancelRate\nlow|high,poisson,5,10,0.7,0.05",
        "changes": "time,product,open,until\n0,high,no,5\n5,low,no,",
    }
    one = case(tables)
    usual, shut = (one.run(f"resource,kind,limits\nL,theftNesting,1000|{low}", replications=50) for low in (1000, 0))
    assert usual["products[low].sold"].all() and not shut["products[low].sold"].any()
    assert (usual["products[high].revenue"] == shut["products[high].revenue"]).all()


@pytest.mark.parametrize("tables", [TWO_LEGS, random_tables(0)], ids=["plain", "fickle"])
def test_one_firm_alone_changes_nothing(case, tables):
    header, *rows = tables["resources"].split("\n")
    owned = "\n".join([f"{header},firm", *(f"{row},only" for row in rows)])
    plain, firm = case(tables), case(tables, resources=owned, firms="name\nonly")
    for method in (rm.davn, rm.dlp, rm.decomposition):
        without, within = (each.run(method(each.network, solves=2), replications=40) for each in (plain, firm))
        assert (without["revenue"] == within["revenue"]).all()
        assert within["firms.profit"] == pytest.approx(within["revenue"])


def test_each_departure_starts_as_the_first_did(case):
    one = case(random_tables(1))
    for controls in (rm.emsr(one.network), rm.decomposition(one.network)):
        alone = one.run(controls, replications=1500)["revenue"]
        later = one.run(controls, {"departures": 3}, replications=1500, seed=1)["series.lastRevenue"]
        assert abs(alone.mean() - later.mean()) < 4 * np.hypot(alone.std(), later.std()) / 1500**0.5


def test_a_limit_above_capacity_keeps_its_result_with_a_warning(case):
    one = case(ONE_LEG)
    with pytest.warns(dtsim.ModelWarning, match="above the capacity, which still holds"):
        above = one.run("resource,kind,limits\nL,theftNesting,15|15|15|15", replications=50)
    assert (above["revenue"] == one.run(replications=50)["revenue"]).all()


@pytest.mark.parametrize(
    "control",
    [
        "fcfs,,",
        "theftNesting,12,",
        "standardNesting,12,",
        "partitioned,12,",
        "bidPrice,,1",
        "dlp,,",
        "dynamic,,",
        "replannedNesting,,",
        "pricing,,",
    ],
)
def test_every_control_can_overbook(case, control):
    one = case(
        resources="name,capacity,overbook\nL,10,2",
        products="name,resources,price\nseat,L,100",
        segments="products,arrivals,customers,end\nseat,normalCount,30,1",
    )
    results = one.run(f"resource,kind,limits,bidPrice\nL,{control}", replications=1)
    assert [results[each][0] for each in ("segments.served", "segments.denied", "load")] == [12, 2, 1]


@pytest.mark.parametrize(
    ("command", "tables", "words"),
    [
        (
            "dlp",
            {"segments": "products,arrivals,rate,end,showUp\na,poisson,1,5,1.2"},
            "segments.csv:2.*showUp is a probability",
        ),
        (
            "dp",
            {"segments": "products,arrivals,probability\na,onePerPeriod,0.6\nb,onePerPeriod,0.6"},
            "add up to more than 1",
        ),
        (
            "dlp",
            {"firms": "name\nA\nB", "resources": "name,capacity,firm\none,6,A\ntwo,5,A"},
            "firms.csv:3.*no resources",
        ),
        ("dp", {"resources": "name,capacity\none,6000\ntwo,5000"}, "too large: 2 resources.*decomposition"),
        ("overbook", {}, "every booking shows up"),
        ("price", {}, "no product has prices to choose from"),
        ("equilibrium", {}, "has no firms"),
        ("emsr-b --firm C", {}, "there is no firm 'C'"),
    ],
)
def test_an_error_names_its_cause(case, project, command, tables, words):
    done = project.dtsim("rm", *command.split(), case(TWO_LEGS | tables).folder)
    assert done.exit_code == 1 and re.search(words, done.stderr, re.S), done.stderr


def test_a_users_kind_may_price_a_product_out_of_reach(project):
    world = """World {
      rm.resource leg { capacity = 9 }
      rm.product seat { resources = [leg]; price = 100 }
      rm.choice taste { }
      rm.segment people { choice = taste; maxPrice = 500 }
      rm.onePerPeriod source { segment = people; probability = [1]; end = 5 }
      at (1.5) [ send(rm.SET_PRICE { price = Infinity }, seat) ]
    }"""
    project.write({"a.world": world})
    assert dtsim.load("a.world").run(replications=1, engine="interpreter")["people.revenue"][0] == 200


def test_a_product_follows_its_class_again_on_each_departure(case):
    one = case(
        resources="name,capacity,classes,prices\nL,9,Y,100",
        products="name,resources\nseat,L",
        segments="products,arrivals,probability,end\nseat,onePerPeriod,1,4",
        changes="time,product,price\n1.5,seat,30",
    )
    assert rm.dp(one.network).bound == pytest.approx(260)
    assert one.run(parameters={"departures": 3}, replications=1)["revenue"][0] == 3 * 260

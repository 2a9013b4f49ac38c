"""Moments that are equal on paper tie. Each model is held to what exact fractions give."""

from fractions import Fraction

import pytest
from conftest import ROOT

import dtsim

STEPS = ["0.1", "1 / 12", "1 / 7", "1 / 365", "0.37", "1 / 17", "1 / 3.6", "0.000001", "1 / 86400", "1000.1"]

# Four ways to reach every third step. The priorities run against the order in which rounding would put them.
TICKERS = """
Kind a {
  Attributes { step: real; origin: real; stage: integer; next: real; number: integer }
  Events { event GO {} event SUMMED priority 4 {} event KEPT priority 3 {} event TIMES priority 2 {} event THIRD priority 1 {} }
  Statistics { inOrder: count  ticks: count  sameNow: count }
  Behavior {
    on START { [ addEventAt(GO {}, origin, self) ] }
    on GO {
      [ next = Now() + 3 * step
        addEvent(SUMMED {}, step, self); addEvent(THIRD {}, 3 * step, self)
        addEventAt(KEPT {}, next, self); addEventAt(TIMES {}, origin + 3 * step, self) ]
    }
    on THIRD { [ stage = 1; addEvent(THIRD {}, step + step + step, self) ] }
    on TIMES { [ stage *= 2; addEventAt(TIMES {}, origin + (number + 4) * step, self) ] }
    on KEPT { [ stage += 1; next = next + 3 * step; addEventAt(KEPT {}, next, self) ] }
    on SUMMED {
      [ number += 1; record(ticks); addEvent(SUMMED {}, step, self) ]
      ask (stage == 3 and number % 3 == 0) { yes: { [ record(inOrder) ] } }
      ask (Now() == origin + number * step and Floor((Now() - origin) / step) == number and Ceil((Now() - origin) / step) == number
           and (Now() - origin) div step == number and (Now() - origin) % step == 0) { yes: { [ record(sameNow) ] } }
      [ stage = 0 ]
    }
  }
}
"""


def tickers(project, step, origin, count, engine, more=""):
    project.write(
        {
            "a.kind": TICKERS,
            "a.world": 'World { Parameters { step: real  origin: real  count: real } "a.kind": 1 instance with { step = step; origin = origin } }',
            "a.environment": f"Environment {{ Parameters {{ step = {step}  origin = {origin}  count = {count} }} maxTime = origin + count * step {more} }}",
        }
    )
    return dtsim.load("a.world").run("a.environment", engine=engine)


@pytest.mark.parametrize("step", STEPS)
def test_steps_tie_however_they_are_reached(project, engine, step):
    count = 3_000_000 if engine == "native" else 300
    results = tickers(project, step, 0, count, engine)
    assert [results[f"a.{name}"][0] for name in ("ticks", "inOrder", "sameNow")] == [count, count // 3, count]


def test_steps_tie_far_from_time_0(project, engine):
    results = tickers(project, "0.1", 1_700_000_000, 300, engine)
    assert [results[f"a.{name}"][0] for name in ("inOrder", "sameNow")] == [100, 300]


@pytest.mark.parametrize("step", STEPS[:6])
def test_the_warm_up_and_the_samples_tie_with_events(project, engine, step):
    results = tickers(project, step, 0, 210, engine, "warmUp = 21 * step  sampleEvery = 3 * step")
    assert results["a.ticks"][0] == 190
    series = results.series("a.ticks")
    exact = Fraction(step) if "/" not in step else 1 / Fraction(step.partition("/")[2])
    assert series.time.tolist() == [float(3 * number * exact) for number in range(1, 71)]
    assert series.mean[7:].tolist() == [3] * 63


def test_steps_from_a_random_moment_tie(project, engine):
    """Patience ends at the instant that two stages do, and comes second because it has the later priority."""
    kind = """
    Kind a {
      Attributes { done: boolean; came: real }
      Events { event COME {} event HALF {} event DONE {} event GIVE_UP priority 1 {} event EARLY priority -1 {} }
      Statistics { served: count  early: count  onTime: count }
      Behavior {
        on START { [ addEvent(COME {}, RandomExp(0.5), self) ] }
        on COME { [ came = Now(); addEvent(GIVE_UP {}, 0.3, self); addEvent(HALF {}, 0.1, self); addEvent(EARLY {}, 0.3, self) ] }
        on HALF { [ addEventAt(DONE {}, Now() + 0.2, self) ] }
        on EARLY { ask (done) { no: { [ record(early) ] } } }
        on DONE { [ done = true; addEventAt(DONE2 {}, came + 0.3, self) ] }
        on DONE2 { ask (Now() - came <= 0.3 and not (Now() - came < 0.3)) { yes: { [ record(onTime) ] } } }
        on GIVE_UP { ask (done) { yes: { [ record(served) ] } } }
      }
      Events { event DONE2 {} }
    }
    """
    count = 50_000 if engine == "native" else 500
    project.write({"a.kind": kind, "a.world": f'World {{ "a.kind": {count} instances }}'})
    results = dtsim.load("a.world").run(engine=engine)
    assert [results[f"a.{name}"][0] for name in ("served", "early", "onTime")] == [count] * 3


@pytest.mark.parametrize(
    "delay", ["1 + Random() * 1e-9", "Random() * 1e-18", "1e6 + RandomExp(1)", "1 + (300 - Index()) * 1e-13"]
)
def test_times_that_differ_keep_their_order(project, engine, delay):
    kind = f"""
    Kind a {{
      Attributes {{ bits: real }}
      Events {{ event T {{}} }}
      Behavior {{ on START {{ [ bits = {delay}; addEvent(T {{}}, bits, self) ] }} on T {{ [ log("at", bits) ] }} }}
    }}
    """
    project.write({"a.kind": kind, "a.world": 'World { "a.kind": 300 instances }'})
    project.json("a.world", "--engine", engine, "--out", "out")
    lines = [line for line in project.log("out") if "log" in line]
    asked = [line["values"][0] for line in lines]
    assert asked == sorted(asked) and len({line["time"] for line in lines}) == 300
    assert [line["time"] for line in lines] == pytest.approx(asked, rel=4e-15, abs=0)


def test_a_stock_fills_the_same_in_any_unit_of_time(project):
    model = dtsim.load(ROOT / "worlds/supply-chain.world")
    found = []
    for day in (1, 0.1, 1 / 12, 1 / 7, 0.3):
        stocks = {"place": ["Shop"], "item": ["tea"], "policy": ["baseStock"], "S": [20], "amount": [10]}
        tables = {
            "itemTable": {"name": ["tea"]},
            "placeTable": {"name": ["Mill", "Shop"], "supplier": [None, "Mill"], "kind": ["source", None]},
            "stockTable": stocks | {"review": [day], "leadTime": [2 * day], "gap": [day]},
        }
        results = model.run(parameters=tables, max_time=3000 * day, warm_up=30 * day)
        found.append([results[name][0] for name in ("customers.unitFill", "stocks.orders", "stocks.received")])
    assert found == [[1, 2970, 29710]] * 5

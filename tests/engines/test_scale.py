"""What the engine does only at size: the calendar's wheel, incremental queries, and gathered breakdowns."""

import pytest

import dtsim
from dtsim.experiment.planning.models import Models
from dtsim.experiment.planning.planner import plan
from dtsim.experiment.request import Request
from dtsim.lower.analysis.facts import Facts
from dtsim.model import typed
from dtsim.support.nodes import walk

# Every event checks that it comes after the one before, by time, priority and order of scheduling.
CLOCK = """
Kind a {
  Attributes { shape: text  size: integer  made: integer  done: integer  time: real  rank: integer  number: integer  known: integer }
  Events { event LOW { n: integer }  event HIGH priority -1 { n: integer }  event WIDE { n: integer  x: real  y: real }  event NEVER {} }
  Statistics { lost: final of made - done  done: final of done }
  Functions {
    function delay(): real {
      ask (shape) {
        "exponential": { [ return RandomExp(1) ] }
        "ticks": { [ return 1 ] }
        "whole": { [ return RandomInt(0, 5) ] }
        "heavy tail": { [ return Random() ^ -4 - 1 ] }
        "two scales": { [ return If(Chance(0.01), 1e9, 1e-6) * Random() ] }
        "clusters": { [ return RandomInt(1, 3) + 1e-12 * Random() ] }
        "extremes": { [ return If(Chance(0.001), 1e300, 1e-310) * RandomInt(0, 9) ] }
        else: { [ return 1000 / (1 + made % 1000) ] }
      }
    }
    procedure plan() {
      [ made += 1 ]
      choose {
        6: { [ addEvent(LOW { n = made }, delay(), self) ] }
        If(shape == "ticks" and size % 2 == 0, 0, 2): { [ addEvent(HIGH { n = made }, delay(), self) ] }
        1: { [ addEvent(WIDE { n = made; x = made; y = 0 }, delay(), self); addEvent(NEVER {}, 1 + delay(), self); cancelEvents(NEVER) ] }
      }
    }
    procedure arrive(priority: integer, n: integer) {
      [ let later = priority > rank or (priority == rank and n > number)
        check(Now() > time or (Now() == time and (later or (n > known and priority < rank))), "out of order")
        time = Now(); rank = priority; number = n; known = made; done += 1 ]
      // The calendar swells and drains, twice.
      for (k in 1 .. If(done > 8 * size, 0, If(done div (2 * size) % 2 == 0, RandomInt(0, 3), RandomInt(0, 1)))) { [ plan() ] }
    }
  }
  Behavior {
    on START { [ rank = -2 ] for (k in 1 .. size) { [ plan() ] } }
    on LOW { [ arrive(0, event.n) ] }
    on HIGH { [ arrive(-1, event.n) ] }
    on WIDE { [ check(event.x == event.n, "spoilt"); arrive(0, event.n) ] }
    on NEVER { [ check(false, "cancelled") ] }
  }
}"""


def test_the_calendar_keeps_its_order_and_loses_nothing_for_any_spread_of_times(project):
    world = (
        'World { Parameters { shape: text  size: integer } "a.kind": 1 instance with { shape = shape; size = size } }'
    )
    project.write({"a.kind": CLOCK, "a.world": world})
    model = dtsim.load("a.world")
    for shape in ("exponential", "ticks", "whole", "heavy tail", "two scales", "clusters", "extremes", "falling"):
        for size, replications in ((12, 50), (33, 50), (700, 5), (30_000, 1)):
            results = model.run(parameters={"shape": shape, "size": size}, replications=replications)
            assert not results["a.lost"].any() and results["a.done"].min() >= size
        small = {"parameters": {"shape": shape, "size": 50}}
        assert (
            model.run(**small).summary()["scenarios"] == model.run(**small, engine="interpreter").summary()["scenarios"]
        )


CROWD = {
    "a.kind": """
        Kind a {
          Attributes { state: integer = If(Exists(a, state == 0 SCAN), 1, 0)  tags: list of integer  size: real  trail: integer }
          Events { event GO {} }
          Statistics { trail: final of trail }
          Functions {
            function isBig(limit: real): boolean = size * 2 > limit
            procedure note(n: integer) { [ trail = (trail * 31 + n) % 1000003 ] }
          }
          Behavior {
            on START { [ addEvent(GO {}, RandomExp(1), self) ] }
            on GO {
              [ state = RandomInt(0, 2); note(HowMany(a, state == 1 SCAN)); size += Random(-1, 1) ]
              ask (Chance(0.5)) { yes: { [ append(tags, 1) ] } no: { [ clear(tags) ] } }
              [ note(HowMany(a, Size(tags) > 1 and isBig(0.5) SCAN)); note(HowMany(b, state != 1 SCAN)) ]
              ask (Exists(a, it != self and state == 1 SCAN)) { yes: { [ note(TheOne(a, it != self and state == 1 SCAN).trail) ] } }
              ask (Exists(b, isBig(0) SCAN)) { yes: { [ note(TheOne(b, isBig(0) SCAN).trail) ] } }
              [ note(TheOne(a, true SCAN).trail + 1) ]
              ask (Chance(0.4)) {
                yes: { [ remove(); note(HowMany(a, state == 2 SCAN)); let heir = create(b { state = 1; size = 1; trail = trail }) ] }
                no: { [ addEvent(GO {}, RandomExp(1), self) ] }
              }
            }
          }
        }""",
    "b.kind": 'Kind b extends "a.kind" { Functions { function isBig(limit: real): boolean = size > limit } }',
    "a.csv": "kind,state\n" + "a,2\nb,\n" * 20,
    "a.world": """World { "a.kind": instances from "a.csv" as rows  "a.kind": 30 instances as rest with { state = HowMany(rest, state == 2 SCAN) % 3 + 1 } }""",
}


def indexed(world):
    checked = plan(Request(world), Models()).world
    facts = Facts(checked, None, literal=False, vacant=frozenset())
    return [node in facts.indexes for node in walk(checked.code()) if isinstance(node, typed.Query)]


def test_incremental_queries_give_what_a_scan_gives(project):
    for folder, more in (("kept", ""), ("scanned", "and Now() >= 0")):
        project.write({f"{folder}/{name}": text.replace("SCAN", more) for name, text in CROWD.items()})
    assert all(indexed(project.path / "kept/a.world")) and not any(indexed(project.path / "scanned/a.world"))
    kept, scanned = (dtsim.load(f"{folder}/a.world") for folder in ("kept", "scanned"))
    for model, options in (
        (kept, {"max_time": 40, "replications": 20}),
        (kept, {"max_time": 4, "engine": "interpreter"}),
    ):
        assert (
            model.run(**options).summary()["scenarios"]
            == scanned.run(**options | {"engine": "native"}).summary()["scenarios"]
        )


@pytest.mark.parametrize(
    ("condition", "is_kept"),
    [
        ("not flag or n % 2 == 0", True),
        ("x + 1 > n and Contains([1, 2], n) and other == none", True),
        ("n + 1 > 0", False),
        ("x - x > 0", False),
        ("1 / x > 0", False),
        ("items[0] > 0", False),
        ("n > self.n", False),
        ("other.flag", False),
        ("Alive(other)", False),
        ("it != self or flag", False),
        ("Index() > 0", False),
        ("Chance(0.5)", False),
        ("asks()", False),
        ("endless()", False),
    ],
)
def test_only_a_condition_that_cannot_fail_draw_or_look_elsewhere_is_kept(project, condition, is_kept):
    kind = f"""Kind a {{ Attributes {{ flag: boolean  n: integer  x: real  other: a  items: list of real }}
        Functions {{ function asks(): boolean {{ ask (flag) {{ }} [ return flag ] }}  function endless(): boolean = endless() }}
        Behavior {{ on START {{ [ n = HowMany(a, {condition}) ] }} }} }}"""
    project.write({"a.kind": kind, "a.world": 'World { "a.kind": 2 instances }'})
    assert indexed(project.path / "a.world") == [is_kept]


def test_a_breakdown_by_attributes_agrees_with_one_by_functions(project):
    statistics = "{0}sum: sum by {1}  {0}share: ratio by {1}  {0}level: timeAverage of n by {1}  {0}busy: timeShare of n > 1 by {1}"
    project.write(
        {
            "a.kind": f"""Kind a {{ Attributes {{ zone: integer  n: integer }} Events {{ event GO {{}} }}
                Statistics {{ {statistics.format("a", "zone")}  {statistics.format("f", "area")} }}
                Functions {{ function area(): integer = zone
                  procedure note(x: real) {{ [ record(asum, x); record(fsum, x); record(ashare, x, 2); record(fshare, x, 2) ] }} }}
                Behavior {{ on START {{ [ addEvent(GO {{}}, RandomExp(1), self) ] }}
                  on GO {{ [ note(Random()); zone = RandomInt(0, 2); note(Random()); n = RandomInt(0, 3); addEvent(GO {{}}, RandomExp(1), self) ]
                    ask (Chance(0.1)) {{ yes: {{ [ remove(); create(a {{ zone = 3 }}) ] }} }} }} }} }}""",
            "a.world": 'World { "a.kind": 5 instances }',
            "a.environment": "Environment { maxTime = 30 warmUp = 7 sampleEvery = 4 }",
        }
    )
    results = dtsim.load("a.world").run("a.environment", engine="interpreter")
    found = {name: each.mean for name, each in results.details().items()} | {name: results[name][0] for name in results}
    gathered = {name: value for name, value in found.items() if name.startswith("a.a")}
    assert len(gathered) == 4 * 5
    assert gathered == pytest.approx(
        {name: found[name.replace("a.a", "a.f").replace("zone", "area")] for name in gathered}, rel=1e-12
    )

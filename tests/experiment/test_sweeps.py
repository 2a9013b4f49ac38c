"""Ranges, and warnings of a value that does not get where it was meant to."""

import json
import re

import pytest

WORLD = """
    World {
      Parameters { s: real = 10  S: real = 50  gap: real = 1  top: real = s + gap  n: integer = 1  idle: real }
      "a.kind": n instances with { p = S + top }
    }"""


def run(project, environment, *arguments):
    """The scenarios' names, and the warnings."""
    project.write(
        {"a.kind": "Kind a { Attributes { p: real } }", "a.world": WORLD, "plan.csv": "name,idle\nx,1\ny,2\n"}
    )
    project.write({"a.environment": f"Environment {{ {environment} }}"})
    done = project.dtsim("run", "a.world", "a.environment", "--json", "--engine", "interpreter", *arguments)
    names = [each["name"] for each in json.loads(done.stdout)["scenarios"]]
    return names, re.findall(r":\d+:\d+: warning: (.*)", done.stderr)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ("0 .. 1 by 1 / 3", [0, 1 / 3, 2 / 3, 1]),
        ("1 .. 0 by -1 / 7", [k / 7 for k in range(7, -1, -1)]),
        ("0 .. 2 by 1 / 3", [k / 3 for k in range(7)]),
        ("0.2 .. 0.3 by 0.025", [0.2, 0.225, 0.25, 0.275, 0.3]),
        ("0 .. 0.1 * 3 by 0.1", [0, 0.1, 0.2, 0.3]),
        ("0 .. 0.2 by 1 - 0.9", [0, 1 - 0.9, 0.2]),
    ],
)
def test_a_range_ends_at_its_end(project, values, expected):
    names, warnings = run(project, f"Sweep {{ s = {values} }}")
    assert ([float(name[2:]) for name in names], warnings) == (expected, [])


@pytest.mark.parametrize(
    ("environment", "words"),
    [
        ("Sweep { s = 0.1 .. 0.9 }", "stops at 0.1 and never takes the value 0.9"),
        ("Sweep { n = 10 .. 1 by -2 }", "stops at 2"),
        ("Scenarios { x { } y { n = 3 } } Sweep { n = n .. 6 by 2 }", "stops at 5"),
        ("Sweep { idle = 1 .. 2 }", "nothing reads the parameter 'idle'"),
        ("Scenarios { x { idle = 1 } y { idle = 2 } }", "nothing reads the parameter 'idle'"),
        ('Scenarios from "plan.csv"', "nothing reads the parameter 'idle'"),
        ("Parameters { top = 5 } Sweep { gap = 1 .. 2 }", "nothing reads the parameter 'gap'"),
        ("Scenarios { x { s = 1 } } Sweep { s = 1 .. 2 }", "the sweep replaces"),
        ("Parameters { S = s + 25 } Sweep { s = [10, 30] }", "'S' is worked out with 's' = 10"),
        ("Parameters { S = idle + 25 } Sweep { idle = [10, 30] }", "'S' is worked out with 'idle' = 0"),
        ("Parameters { S = top } Sweep { s = [10, 30] }", "'S' is worked out with 'top' = 11"),
        ("Parameters { S = s + 25 } Scenarios { x { s = 1 } y { s = 2 } }", "what a scenario sets"),
        ("Parameters { s = 20  S = s + 25 }", "what 'Parameters' sets"),
        ("Scenarios { x { S = s + 1 } y { S = s + 2 } } Sweep { s = [10, 30] }", "what the sweep sets"),
        ("Sweep { s = [10, 30]  S = s .. s + 1 }", "'S' is worked out with 's' = 10"),
    ],
)
def test_a_slip_gets_one_warning(project, environment, words):
    (warning,) = run(project, environment)[1]
    assert words in warning


@pytest.mark.parametrize(
    ("environment", "arguments"),
    [
        ("Sweep { gap = 1 .. 2  n = 1 .. 2 }", []),
        ("seed = Round(idle)  Sweep { idle = 1 .. 2 }", []),
        ("Scenarios { x { } y { s = 2 * s } z { s = S  S = s } }", []),
        ("Parameters { s = 20 } Scenarios { x { S = s + 25 } }", []),
        ("Parameters { S = s + 25 } Scenarios { x { } y { s = 1  S = 2 } }", []),
        ("Scenarios { x { idle = 1 } } Sweep { s = idle .. idle + 1 }", []),
        ("Scenarios { x { s = 1 } } Sweep { s = [s, 2 * s] }", []),
        ("Parameters { S = idle + 25 }", ["--set", "idle=3"]),
        ("Parameters { S = s + 25 } Scenarios { x { s = 1 } } Sweep { s = 1 .. 2 }", ["--set", "s=3"]),
    ],
)
def test_a_sound_experiment_gets_none(project, environment, arguments):
    assert run(project, environment, *arguments)[1] == []


def test_the_command_line_can_set_or_leave_a_parameter_unread(project):
    assert "nothing reads the parameter 'idle'" in run(project, "", "--set", "idle=1")[1][0]
    assert "'idle'" in run(project, "maxTime = idle  Sweep { idle = 1 .. 2 }", "--max-time", 3)[1][0]


def values_of(names, parameter):
    return [float(re.search(rf"\b{parameter}=([^,]*)", name)[1]) for name in names]


@pytest.mark.parametrize("method", ["latin", "sobol"])
def test_a_design_has_a_point_in_each_stratum(project, method):
    design = f"Sweep {method} (8) {{ S = 10 .. 18  n = 1 .. 4  gap = [5, 7] }}"
    names, warnings = run(project, design)
    assert sorted(map(int, values_of(names, "S"))) == list(range(10, 18))
    assert sorted(values_of(names, "n")) == [1, 1, 2, 2, 3, 3, 4, 4]
    assert (sorted(values_of(names, "gap")), warnings) == ([5] * 4 + [7] * 4, [])
    assert values_of(run(project, design, "--set", "n=1")[0], "S") == values_of(names, "S")
    assert run(project, design, "--seed", "-1")[0] != names


def test_a_design_is_crossed_with_a_grid_and_runs_a_point_once(project):
    names, _ = run(project, "Sweep latin (10) { n = 1 .. 2 } Sweep { gap = [1, 2] }")
    assert sorted(names) == ["n=1,gap=1", "n=1,gap=2", "n=2,gap=1", "n=2,gap=2"]
    assert run(project, "Sweep sobol (3) { S = 0 .. 1e15 by 1 }")[1] == [
        "a Sobol design is balanced only if its size is a power of 2"
    ]


def test_a_sweep_goes_over_lists(project):
    world = """
        World { Parameters { latin: list of integer }  Outputs { total = Sum(latin, true, it) } }
        Environment { Sweep { latin = [[1, 2], [2, 2], []] } }"""
    project.write({"a.world": world})
    scenarios = project.json("a.world", "--engine", "interpreter")["scenarios"]
    found = {each["name"]: each["statistics"]["total"]["mean"] for each in scenarios}
    assert found == {"latin=1|2": 3, "latin=2|2": 4, "latin=": 0}

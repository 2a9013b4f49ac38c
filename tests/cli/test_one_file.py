"""A model in one file works with every command, and `flow` is loaded only as the last resort."""

import json

import pytest

import dtsim

SHOP = """Kind buyer {
  Statistics { bought: sum }
  Behavior { on START { ask "Keen?" (Index() < keen) { yes: [ record(bought, till.capacity) ] } } }
}
World {
  Parameters { keen: integer = 2 }
  buyer: 4 instances
  pool till { capacity = 3 }
}
Environment { replications = 2  maxTime = 5 }
"""


def test_a_stored_run_needs_only_its_own_files(project):
    project.write({"shop/a.world": SHOP})
    assert project.dtsim("check", "shop/a.world").stdout == "1 file checked: 0 errors, 0 warnings\n"
    assert "Keen?" in project.dtsim("tree", "shop/a.world").stdout
    assert project.dtsim("run", "shop/a.world", "--out", "out").exit_code == 0
    assert project.dtsim("run", "shop/a.world", "--out", "out", "--resume").exit_code == 0
    (project.path / "shop/a.world").unlink()
    assert "4 (50.0%)" in project.dtsim("tree", "--run", "out").stdout
    assert "Keen?" in project.dtsim("explain", "out", "--instance", "buyer[0]").stdout
    assert project.dtsim("report", "out").exit_code == 0


def test_a_loaded_model_uses_its_own_environment_unless_given_another(project):
    project.write({"a.world": SHOP, "b.environment": "Environment { Parameters { keen = 1 } }"})
    model = dtsim.load(project.path / "a.world")
    runs = [model.run(each, engine="interpreter") for each in (None, project.path / "b.environment", None)]
    assert [list(each["buyer.bought"]) for each in runs] == [[6, 6], [3], [6, 6]]


def test_a_kind_is_checked_alone_or_with_the_world_whose_kinds_it_names(project):
    project.write(
        {
            "a.kind": "Kind a { Parameters { n: integer = 2 } Attributes { x: integer = n; desk: pool } }",
            "b.kind": "Kind b { Attributes { friend: c } }",
            "stray.kind": "Kind stray { Attributes { friend: c } }",
            "a.world": "Kind c { } World { b: 1 instance }",
        }
    )
    assert [project.dtsim("check", f"{name}.kind").exit_code for name in ("a", "b", "stray")] == [0, 0, 1]


@pytest.mark.parametrize(
    ("inside", "line", "is_loaded"),
    [
        ("Attributes { p: pool }", "", True),
        ("Attributes { p: list of flow.pool }", "", True),
        ("Behavior { on START [ create(pool {}) ] }", "", True),
        ("Attributes { n: integer = HowMany(pool, true) }", "", True),
        ("", "schedule: 0 instances", True),
        ("", "desk: 1 instance", True),
        ("Events { event pool {} } Attributes { p: pool }", "", False),
        ("Decisions { decision pool() { tree t { } } } Attributes { p: pool }", "", False),
        ('Attributes { pool: list of real } Behavior { on START [ log("n", HowMany(pool, true)) ] }', "", False),
        ("", "a: 2 instances as pool  Outputs { n = HowMany(pool, true) }", False),
        ("Attributes { p: pool } Behavior { on START [ create(heir {}) ] }", "", False),
    ],
)
def test_flow_is_the_last_resort(project, inside, line, is_loaded):
    project.write(
        {
            "a.kind": f"Kind a {{ {inside} }}",
            "desk.kind": "Kind desk extends pool { }",
            "heir.kind": 'Kind heir extends "mine.kind" { }',
            "mine.kind": "Kind pool { }",
            "a.world": f"World {{ a: 1 instance {line} }}",
        }
    )
    done = project.dtsim("run", "a.world", "--engine", "interpreter", "--out", "out")
    assert done.exit_code == 0, done.stderr
    files = json.loads((project.path / "out/run.json").read_text("utf-8"))["files"]
    assert any("/flow/" in each["copy"] for each in files) == is_loaded

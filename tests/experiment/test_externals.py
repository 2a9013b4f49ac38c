"""Calls from a model to Python."""

import numpy as np
import pytest

import dtsim

MODEL = {
    "a.kind": """
        Kind a {
          Attributes { size: integer; total: real; long: boolean }
          Functions {
            external function scaled(values: list of integer, by: real, word: text): list of real
            external function describe(flag: boolean): text
          }
          Behavior { on START {
            [ let values: list of integer = [] ]
            for (i in 1 .. size) { [ append(values, i) ] }
            [ total = Sum(scaled(values, 0.5, "é"), true, it) + If(describe(true) == "yes", 0.25, 0) ]
          } }
        }""",
    "a.world": 'World { Parameters { size: integer = 3 } "a.kind": 1 instance with { size = size } }',
    "mine.py": """
        from os import getcwd as describe_imported
        open("ran", "w").close()
        def scaled(values, by, word):
            return [value * by for value in values if word == "é" and 1 / len(values)] if values else 1 / 0
        def describe(flag):
            return "yes" if flag is True else "no"
        """,
}


def test_a_plugin_gives_functions_to_both_engines(project, engine):
    project.write(MODEL)
    for size in (3, 20_000):
        summary = project.json(
            "a.world", "--plugin", "mine.py", "--set", f"size={size}", "--engine", engine, "--log", "none"
        )
        assert summary["scenarios"][0]["statistics"]["a.total"]["mean"] == size * (size + 1) / 4 + 0.25
    errors = project.dtsim("run", "a.world", "--plugin", "mine.py", "--set", "size=0", "--engine", engine).stderr
    assert errors.startswith("a.kind:10:19: error: the Python function 'scaled' failed at mine.py:4: ZeroDivisionError")
    assert "--plugin mine.py" in errors


def test_a_model_alone_runs_no_python(project):
    project.write(MODEL | {"a.py": MODEL["mine.py"], "scaled.py": MODEL["mine.py"]})
    assert project.dtsim("check", "a.world").exit_code == 0
    done = project.dtsim("run", "a.world")
    assert (done.exit_code, "a.kind:4:23: error: no Python function 'scaled' was given" in done.stderr) == (1, True)
    assert not (project.path / "ran").exists()


def test_what_a_plugin_only_imports_is_out_of_reach(project):
    project.write(MODEL | {"a.kind": MODEL["a.kind"].replace("describe", "describe_imported")})
    assert "no Python function 'describe_imported'" in project.dtsim("run", "a.world", "--plugin", "mine.py").stderr


def test_a_plugin_that_fails_to_load(project):
    project.write(MODEL | {"mine.py": "x = 1\nimport no_such_module"})
    assert project.dtsim("run", "a.world", "--plugin", "mine.py").stderr.startswith(
        "mine.py:2:1: error: the plugin failed"
    )
    assert "no plugin" in project.dtsim("run", "a.world", "--plugin", "other.py").stderr


def test_functions_from_the_api_and_their_results(project):
    project.write(MODEL)
    result = [np.arange(4.0)]
    model = dtsim.load("a.world", functions={"scaled": lambda *_: result[0], "describe": str})
    assert model.run()["a.total"] == [6]
    for result[0] in (None, 1.0, [float("nan")], ["1"]):
        with pytest.raises(dtsim.ModelError, match=r"a\.kind:10:19: error: .*must give a list of real"):
            model.run()

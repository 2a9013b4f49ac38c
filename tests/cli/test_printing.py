"""With --json, standard output holds JSON and nothing else, whoever else prints."""

import json
import subprocess
import sys

import pytest
from conftest import COMMAND, ROOT, posix_only

NOISE = """
import ctypes, os, subprocess, sys
def noise():
    print("by print")
    sys.__stdout__.write("by the first stream\\n")
    os.write(1, b"by the descriptor\\n")
    ctypes.CDLL(None).printf(b"by C, in its own buffer\\n")
    subprocess.run(["echo", "by a child"])
"""
WAYS = "by print", "by the first stream", "by the descriptor", "by C, in its own buffer", "by a child"


def completed(*command):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


@posix_only
def test_what_a_plugin_prints_goes_to_standard_error_but_only_with_json(project):
    kind = """Kind a { Statistics { x: sum } Functions { external function two(): real }
        Behavior { on START { [ record(x, two()) ] } } }"""
    plugin = f"{NOISE}\nnoise()\ndef two():\n    noise()\n    return 2\n"
    project.write({"a.kind": kind, "a.world": 'World { "a.kind": 1 instance }', "mine.py": plugin})
    run = *COMMAND, "run", "a.world", "--plugin", "mine.py", "--engine", "interpreter"
    done = completed(*run, "--json")
    assert json.loads(done.stdout)["scenarios"][0]["statistics"]["a.x"]["mean"] == 2
    assert sorted(done.stderr.splitlines()) == sorted(WAYS * 2)
    assert set(WAYS) < set(completed(*run).stdout.splitlines())


@posix_only
@pytest.mark.slow
@pytest.mark.parametrize("command", ["run", "dlp", "compare"])
def test_a_linear_program_that_prints_leaves_the_json_whole(project, command):
    code = f"""{NOISE}
from dtsim.libraries.rm.optimisers import linear
solve = linear.linprog
linear.linprog = lambda *arguments, **options: noise() or solve(*arguments, **options)
from dtsim.cli import main; main()"""
    project.write(
        {
            "resources.csv": "name,capacity\nA,5",
            "products.csv": "name,resources,price\nY,A,200",
            "segments.csv": "products,arrivals,start,end,rate\nY,poisson,0,1,30",
            "controls.csv": "resource,kind,solves\nA,dlp,2",
        }
    )
    arguments = {
        "run": ("run", ROOT / "worlds/network.world", "--set", "folder=."),
        "dlp": ("rm", "dlp", "."),
        "compare": ("rm", "compare", ".", "--method", "dlp", "--replications", 2),
    }
    done = completed(sys.executable, "-c", code, *arguments[command], "--json")
    assert json.loads(done.stdout)
    assert set(WAYS) <= set(done.stderr.splitlines())


def test_the_integer_solver_prints_nothing_at_all():
    code = """if True:
        import numpy as np
        from dtsim.libraries.rm.optimisers import choice_based
        choice_based.MOST_ENUMERATED, pick = 0, np.random.default_rng(0)
        print("before")
        for _ in range(12):
            tastes = [np.append(pick.uniform(-3, 10, 8), 0) for _ in range(2)]
            demands = [choice_based.Demand(range(8), np.array([60.0]), each) for each in tastes]
            choice_based.solve_cdlp([40, 40], pick.integers(100, 500, 8), [[0], [1]] * 4, demands)
        print("after")"""
    done = completed(sys.executable, "-c", code)
    assert (done.stdout, done.stderr) == ("before\nafter\n", "")

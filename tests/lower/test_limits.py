"""What a model cannot do: outgrow its limits, exhaust memory unnoticed, or reach outside its run folder."""

import os
import subprocess
from pathlib import Path

import pytest
from conftest import COMMAND, posix_only

from dtsim.experiment.store.stored_run import StoredRun

ALONE = 'World { "a.kind": 1 instance }'


def with_two_gigabytes(project, handlers, environment=""):
    import resource

    kind = f"Kind a {{ Attributes {{ l: list of real }} Events {{ event E {{}} }} Behavior {{\n{handlers} }} }}"
    project.write({"a.kind": kind, "a.world": ALONE, "a.environment": f"Environment {{ {environment} }}"})
    return subprocess.run(
        [*COMMAND, "run", "a.world", "a.environment", "--log", "none"],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31)),
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
    )


@posix_only
@pytest.mark.parametrize(
    ("action", "environment", "error"),
    [
        ("append(l, 1)", "", "this list is too long"),
        ("addEvent(E {}, 1, self)", "", "there are too many pending events"),
        ("append(l, 1)", "maxListLength = 100000000000", "out of memory"),
    ],
)
@pytest.mark.slow
def test_a_limit_is_met_before_memory_runs_out_which_is_a_located_error_too(project, action, environment, error):
    done = with_two_gigabytes(
        project, f"on START {{ while (true) {{ [ {action} ] }} }} on E {{ [ send(E {{}}) ] }}", environment
    )
    assert done.returncode == 1
    assert done.stderr.startswith(f"a.kind:2:29: error: {error}")


@pytest.mark.parametrize("endless", ["(", "x + ", "- "])
def test_a_vast_expression_is_refused_before_its_end(project, endless):
    project.write({"a.kind": f"Kind a {{ Attributes {{ x: real = {endless * 1_000_000}"})
    assert "error: this is nested too deeply" in project.dtsim("check", "a.kind").stderr


def test_checking_gives_up_after_many_errors(project):
    actions = "\n".join(f"x{n} = 1" for n in range(1000))
    project.write({"a.kind": f"Kind a {{ Behavior {{ on START {{ [ {actions} ] }} }} }}"})
    done = project.dtsim("check", "a.kind")
    assert (done.exit_code, done.stdout) == (1, "1 file checked: 150 errors, 0 warnings\n")
    assert "checking stopped after 150 errors" in done.stderr


def test_a_strangers_model_writes_only_in_its_run_folder_and_runs_no_python(project):
    project.write(
        {
            "far/t.csv": "name,x\n../../row,1\n/tmp/row,2",
            "in/deep/trap.py": "name\n__import__('os').mkdir('ran')",
            "in/a.kind": "Kind a { Attributes { x: real } Statistics { s: final of x } }",
            "in/deep/a.world": """World { Parameters { p: text }
                "../a.kind": instances from "../deep/../../far/t.csv" as rows  "../a.kind": instances from "trap.py" as traps }""",
            "in/deep/a.environment": """Environment { maxTime = 1  sampleEvery = 1
                Scenarios { "../../../up" { p = "../../p" }  "/top" { } } }""",
        }
    )
    before = set(project.path.rglob("*"))
    os.chdir("in/deep")
    assert project.dtsim("run", "a.world", "a.environment", "--engine", "interpreter", "--out", "out").exit_code == 0
    assert project.dtsim("report", "out", "--charts", "svg").exit_code == 0
    out = project.path / "in/deep/out"
    assert all(path.is_relative_to(out) for path in set(project.path.rglob("*")) - before)
    assert (out / "model/far/t.csv").exists()
    assert StoredRun(Path("out")).on_copies().plugins == ()


@posix_only
def test_resuming_does_not_write_through_a_link(project):
    project.write({"a.kind": "Kind a { }", "a.world": ALONE, "precious": "kept", "out/unfinished/journal": ""})
    Path("out/log.jsonl").symlink_to(project.path / "precious")
    assert "is a link" in project.dtsim("run", "a.world", "--out", "out", "--resume").stderr
    assert Path("precious").read_text() == "kept"

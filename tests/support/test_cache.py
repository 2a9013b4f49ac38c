"""The cache is only a shortcut: damaged or read-only, it changes no result and prints nothing."""

import os
import shutil
import subprocess
import sys

import pytest
from conftest import COMMAND, posix_only
from models import QUEUE

from dtsim.support.cache import kept
from dtsim.syntax import parser


@pytest.fixture
def folder(project, monkeypatch):
    monkeypatch.setenv("DTSIM_CACHE", str(project.path / "cache"))
    return project.path / "cache"


@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[: len(data) // 2], lambda data: data.replace(b"Kind", b"Kine")],
    ids=["empty", "cut short", "a keyword changed"],
)
def test_damaged_parser_tables_are_made_again(folder, damage):
    load = parser._lark.__wrapped__
    expected = load().parse("Kind a { }", "start")
    (entry,) = folder.iterdir()
    entry.write_bytes(damaged := damage(entry.read_bytes()))
    assert load().parse("Kind a { }", "start") == expected
    assert entry.read_bytes() != damaged


def test_an_entry_that_cannot_be_replaced_leaves_nothing_behind(folder):
    assert kept(".code", b"source", lambda: b"first") == kept(".code", b"source", lambda: b"second") == b"first"
    (entry,) = folder.iterdir()
    entry.unlink()
    entry.mkdir()
    assert kept(".code", b"source", lambda: b"third") == b"third"
    assert list(folder.iterdir()) == [entry]


def bound_by_permissions():
    """What to put before a command, since root may write anywhere unless it gives up that right."""
    if os.geteuid():
        return []
    prefix = ["setpriv", "--bounding-set=-dac_override,-fowner", "--inh-caps=-all"]
    if not shutil.which("setpriv") or subprocess.run([*prefix, "true"], capture_output=True).returncode:
        pytest.skip("root cannot give up its rights here")
    return prefix


@posix_only
@pytest.mark.slow
def test_a_read_only_cache_is_read_and_an_empty_one_is_done_without(project, folder):
    prefix = bound_by_permissions()
    project.write(QUEUE)

    def run(out, *command):
        arguments = "run", "queue.world", "--max-time", "5", "--out", out
        done = subprocess.run([*prefix, *command, *arguments], capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, "")
        return project.results_in(out)

    folder.mkdir(0o555)
    expected = run("empty", *COMMAND)
    assert list(folder.iterdir()) == []
    folder.chmod(0o755)
    assert run("filling", *COMMAND) == expected
    for path in [*folder.iterdir(), folder]:
        path.chmod(0o555)
        if not os.geteuid():
            # An owner may still set a file's time.
            os.chown(path, 65534, 65534)
    code = """if True:
        import lark
        from dtsim.engines.native import jit
        jit.compile_object = lark.Lark.save = None
        from dtsim.cli import main; main()"""
    assert run("full", sys.executable, "-c", code) == expected

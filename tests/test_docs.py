"""Runs the manual's examples.

A block whose language is followed by a file name is saved as that file. In a `console` block, `$` lines are run,
and each other line must be in the output, in any spacing; `...` stands for anything.
"""

import re
import shlex
import shutil

import pytest
from conftest import ROOT

from dtsim.cli import main
from dtsim.experiment.planning.settings import DEFAULTS
from dtsim.model.signatures import ACTIONS, BREEDERS, FUNCTIONS, QUERIES, SAMPLERS, SPECIAL
from dtsim.syntax.mistakes import RESERVED

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
LONG = ("deciding.md", "studies.md", "fitting.md", "planning.md", "selling.md")
BLOCKS = {
    name: re.findall(r"^```(dtsim|csv|console|python) ?(.*)\n((?:.*\n)*?)```", path.read_text("utf-8"), flags=re.M)
    for name, path in PAGES.items()
}


def squeezed(text):
    return "\n".join(" ".join(line.split()) for line in text.splitlines())


@pytest.mark.parametrize(
    "page", [pytest.param(x, marks=[pytest.mark.slow] * (x in LONG)) for x, blocks in BLOCKS.items() if blocks]
)
def test_the_examples_do_what_the_page_says(project, page):
    for folder in ("kinds", "worlds", "environments"):
        shutil.copytree(ROOT / folder, project.path / folder)
    for language, name, body in BLOCKS[page]:
        if name:
            project.write({name: body})
        elif language == "dtsim":
            project.write({"example.kind": body})
            assert project.dtsim("check", "example.kind").exit_code == 0
        elif language == "python":
            exec(body, {})
        else:
            for command, shown in re.findall(r"^\$ dtsim (.*)\n((?:[^$\n].*\n|\n)*)", body, flags=re.M):
                done = project.dtsim(*shlex.split(command))
                assert (done.exit_code, done.stderr.count("warning:")) == (0, shown.count("warning:"))
                assert done.stderr == "" or "warning:" in shown
                for piece in squeezed(shown).replace("...", "\n").splitlines():
                    assert piece in squeezed(done.stdout + done.stderr)


def test_links_lead_somewhere():
    for path in PAGES.values():
        for target in re.findall(r"\]\(([^)#]+)", path.read_text("utf-8")):
            assert (path.parent / target).exists(), (path.name, target)


def test_the_reference_leaves_nothing_out():
    language, options = PAGES["language.md"].read_text("utf-8"), PAGES["command-line.md"].read_text("utf-8")
    assert [
        name for name in (*ACTIONS, *BREEDERS, *FUNCTIONS, *QUERIES, *SAMPLERS, *SPECIAL) if f"`{name}(" not in language
    ] == []
    assert set(re.findall(r"`(\w+)`", re.search(r"reserved words are (.*?)\.", language, flags=re.S)[1])) == RESERVED
    for name, value in DEFAULTS.items():
        stated = f"| `{name}` | {'none' if value == float('inf') else f'{value:,}'.removesuffix('.0')} |"
        assert stated in language or (name == "maxLogLines" and f"{value:,} lines" in options), name
    manual = options + PAGES["reports.md"].read_text("utf-8")
    flags = {each.opts[0] for command in main.commands.values() for each in command.params if each.opts[0][0] == "-"}
    assert [flag for flag in flags if f"`{flag}" not in manual] == []

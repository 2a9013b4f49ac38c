"""Random models must run alike on both engines, and damaged files must give a located error or none.

These are short and seeded. `pytest tests/test_properties.py --hypothesis-profile long` tries many new cases.
"""

import contextlib
import re
import shutil
import tempfile
from pathlib import Path

import pytest
from conftest import ROOT, Project
from hypothesis import given, note
from hypothesis import strategies as st
from random_models import random_model

SHIPPED = sorted(
    path.relative_to(ROOT).as_posix()
    for folder in ("kinds", "worlds", "environments")
    for path in (ROOT / folder).rglob("*")
    if path.suffix in (".kind", ".world", ".environment", ".csv")
)
WORD = re.compile(r'"[^"\n]*"|[\w.]+|\S')
STRANGE = ["\0", '"', "/*", "\N{NO-BREAK SPACE}", "\ufeff", "é", "9" * 30, "1e999", "-1", "0", "\n", ",", "none", "[]"]
RANDOMS = st.randoms(use_true_random=True)


@pytest.mark.parametrize("share", range(2))
@given(random=RANDOMS)
def test_both_engines_give_the_same_results_logs_and_errors(share, random):
    files = [random_model(random) for _ in range(share + 1)][-1]
    note("\n".join(f"--- {name}\n{text}" for name, text in files.items()))
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        project, outcomes = Project(Path(folder)), []
        project.write(files)
        for engine in ("native", "interpreter"):
            options = "--engine", engine, "--log", "all", "--keep-going", "--jobs", 1, "--out", "out"
            done = project.dtsim("run", "a.world", "a.environment", *options)
            assert Path("out/replications.csv").exists(), done.stderr
            outcomes.append((done.exit_code, done.stderr, project.results_in("out")))
            Path("out").rename(engine)
        assert outcomes[0] == outcomes[1]


def damaged(text, random):
    words = [found.span() for found in WORD.finditer(re.sub("//.*", lambda comment: " " * len(comment[0]), text))]
    (start, end), other = random.choice(words), text[slice(*random.choice(words))]
    later = min(len(text), end + random.randrange(200))
    return random.choice(
        [
            text[: random.randrange(len(text))],
            text[:start] + text[end:],
            text[:start] + text[later:],
            text[:later] + text[start:],
            text[:start] + other + " " + text[start:],
            text[:start] + random.choice(STRANGE) + text[random.choice([start, end]) :],
            *[text[:start] + other + text[end:]] * 2,
        ]
    )


def reading(name):
    """The command that reads the file named."""
    path = Path(name)
    if path.name == "sales.csv":
        return ["inventory", "import", path, tempfile.mkdtemp(dir=".")]
    if path.suffix == ".csv":
        return ["check", f"worlds/{path.parts[1]}.world"]
    world = Path("worlds", f"{path.stem}.world")
    return ["check", world, path] if path.suffix == ".environment" and world.exists() else ["check", path]


@pytest.fixture(scope="module")
def copies(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shipped")
    for name in ("kinds", "worlds", "environments"):
        shutil.copytree(ROOT / name, folder / name)
    return folder


@pytest.mark.parametrize("name", SHIPPED)
@given(random=RANDOMS)
def test_a_damaged_file_gives_a_located_error_or_none(copies, name, random):
    whole = (ROOT / name).read_text("utf-8")
    text = damaged(whole, random)
    note(text)
    with contextlib.chdir(copies):
        Path(name).write_text(text, "utf-8")
        try:
            done = Project(copies).dtsim(*reading(name))
        finally:
            Path(name).write_text(whole, "utf-8")
    errors = re.findall(r"(?m)^(\S+): error: ", done.stderr)
    assert done.exit_code == bool(errors), done.stderr
    assert all(re.fullmatch(r".+:\d+:\d+", place) for place in errors), done.stderr

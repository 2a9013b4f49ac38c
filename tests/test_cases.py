"""Runs the models in cases/ on both engines, which must agree on every result, log and error.

`=== title` opens a case and `--- name` a file of it. With no world, there is one instance of a.kind.
A comment `// error: REGEX` or `// warning: REGEX` expects that on its line; any other diagnostic fails the case.
`--- expect` may hold:

    NAME = VALUE           the mean, or `missing`; NAME@SCENARIO for a scenario other than the first
    NAME ~ VALUE           within 4.5 standard errors
    NAME absent            no such result
    error FILE:LINE REGEX  as the comment does; likewise `warning` and `note`; `-` is no place
    args ...               more arguments for `dtsim run`
    native only            for a case about the native engine's memory

Results are looked up in the summary, in details.csv, and in the first replication's `end_time` and `events`.
"""

import csv
import json
import math
import re
import shlex
from pathlib import Path

import pytest

SEVERITIES = ("error", "warning", "note")


def sections(text, mark):
    parts = re.split(rf"^{mark} (.+)\n", text, flags=re.M)
    assert len(set(parts[1::2])) == len(parts[1::2])
    return dict(zip(parts[1::2], parts[2::2], strict=True))


CASES = [
    pytest.param(body, id=f"{path.stem}: {title}")
    for path in sorted(Path(__file__).with_name("cases").glob("*.cases"))
    for title, body in sections(path.read_text("utf-8"), "===").items()
]


def expected_diagnostics(files, lines):
    found = [tuple(line.split(maxsplit=2)) for line in lines if line.startswith(SEVERITIES)]
    for name, text in files.items():
        for number, line in enumerate(text.splitlines(), 1):
            marks = re.findall(r"// (error|warning): (.*?)(?= // |$)", line)
            found += [(severity, f"{name}:{number}", words) for severity, words in marks]
    return found


def check_diagnostics(stderr, expected):
    unmatched = []
    for block in re.split(r"(?m)^(?=(?:dtsim|\S+:\d+:\d+): (?:error|warning|note): )", stderr)[1:]:
        place, severity = re.match(r"(?:dtsim|(\S+:\d+):\d+): (\w+)", block).groups()
        # The excerpt holds the expectation itself, so it must not count.
        words = " ".join(line for line in block.splitlines() if not line.startswith("  "))
        unmatched.append((severity, place or "-", words))
    for severity, place, pattern in expected:
        found = [each for each in unmatched if each[:2] == (severity, place) and re.search(pattern, each[2])]
        assert found, f"no {severity} at {place} says /{pattern}/:\n{stderr}"
        unmatched.remove(found[0])
    assert not unmatched, stderr


def results_of(summary, folder):
    found = {scenario["name"]: {} for scenario in summary["scenarios"]}
    for row in csv.DictReader((folder / "details.csv").read_text("utf-8").splitlines()):
        found[row["scenario"]][row["statistic"]] = {key: float(row[key] or "nan") for key in ("n", "mean", "stdev")}
    for row in csv.DictReader((folder / "replications.csv").read_text("utf-8").splitlines()):
        found[row["scenario"]].setdefault("end_time", {"mean": float(row["end_time"])})
        found[row["scenario"]].setdefault("stop_reason", {"mean": row["stop_reason"]})
    for scenario in summary["scenarios"]:
        found[scenario["name"]] |= {"events": {"mean": scenario["events"]}, **scenario["statistics"]}
    return found


def check_value(line, results):
    if line.endswith(" absent"):
        assert line.removesuffix(" absent") not in next(iter(results.values()))
        return
    name, sign, wanted = line.rsplit(maxsplit=2)
    name, _, scenario = name.partition("@")
    found = results[scenario or next(iter(results))][name]
    mean = found["mean"]
    if wanted == "missing":
        assert mean is None or math.isnan(mean), line
    elif isinstance(mean, str):
        assert mean == wanted, line
    elif sign == "=":
        assert mean == pytest.approx(float(wanted), rel=1e-9, abs=1e-12), line
    else:
        assert abs(mean - float(wanted)) <= 4.5 * found["stdev"] / math.sqrt(found["n"]), line


@pytest.mark.parametrize("body", CASES)
def test_case(project, body):
    files = sections(body, "---")
    lines = [line for line in files.pop("expect", "").splitlines() if line.strip()]
    if not any(name.endswith(".world") for name in files):
        files["a.world"] = 'World { "a.kind": 1 instance }'
    project.write({name: text.encode() for name, text in files.items()})
    arguments = [name for ending in (".world", ".environment") for name in files if name.endswith(ending)]
    arguments += [word for line in lines if line.startswith("args ") for word in shlex.split(line)[1:]]
    diagnostics = expected_diagnostics(files, lines)
    values = [line for line in lines if not line.startswith(("args ", "native only", *SEVERITIES))]
    assert diagnostics or values, "this case expects nothing"
    outcomes = []
    for engine in ["native"] if "native only" in lines else ["native", "interpreter"]:
        done = project.dtsim("run", *arguments, "--engine", engine, "--json", "--out", "out")
        check_diagnostics(done.stderr, diagnostics)
        assert done.exit_code == int(any(severity == "error" for severity, _, _ in diagnostics))
        for line in values:
            check_value(line, results_of(json.loads(done.stdout), project.path / "out"))
        if not (project.path / "out").exists():
            return
        outcomes.append((done.stderr, project.results_in("out")))
        (project.path / "out").rename(engine)
    assert outcomes[0] == outcomes[-1]

"""The report: what it leads with, what its charts hold, and that it stays small."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from conftest import COMMAND, posix_only
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib.figure import Figure
from scipy import stats

import dtsim
from dtsim.experiment.store.stored_run import StoredRun
from dtsim.report import estimates, fonts, tables, traffic
from dtsim.report.charts import wrapped
from dtsim.report.series import Timelines, moving_average
from dtsim.report.study import Study

MODEL = {
    "kinds/till.kind": """Kind till { Attributes { price: real } Events { event SALE {} } Statistics { takings: sum }
        Behavior { on START { [ addEvent(SALE {}, RandomExp(1), self) ] }
          on SALE { ask "Paid?" (Chance(0.9)) { yes: { [ record(takings, price) ] } } [ addEvent(SALE {}, RandomExp(1), self) ] } } }""",
    "worlds/shop.world": """World { Parameters { price: real = 1  fee: integer } "till.kind": 1 instance with { price = price }
        Outputs { profit = till.takings * (4 - price) - fee } }""",
    "shop.environment": "Environment { replications = 6 maxTime = 20 sampleEvery = 2 Sweep { fee = [0, 1]  price = 1 .. 3 } }",
}


@pytest.fixture
def study(project):
    project.write(MODEL)
    project.dtsim(
        "run", "worlds/shop.world", "shop.environment", "--engine", "interpreter", "--maximize", "profit", "--out", "r"
    )
    return Study(StoredRun(Path("r")))


def test_the_page_leads_with_the_answer_fetches_nothing_and_says_how_to_reproduce_it(project, study):
    assert project.dtsim("report", "r", "--charts", "svg").exit_code == 0
    page = Path("r/report.html").read_text("utf-8")
    order = [
        "The greatest profit: fee=0,price=2",
        "profit against price",
        "Paired gain",
        "profit for each interval",
        "till.takings, cumulative",
        "Warm-up of",
        "Paid?",
        "Reproduce this run",
    ]
    assert sorted(order, key=page.index) == order
    assert not re.search(r'<script|<link|<img|src=|url\([^#]|href="[^#]', page)
    ids = re.findall(r' id="([^"]+)"', page)
    assert len(ids) == len(set(ids))
    assert len(list(Path("r/charts").glob("*.svg"))) == page.count("<figcaption>") == 8
    command = re.search(r"cd model &amp;&amp; dtsim (.*)</pre>", page)[1]
    os.chdir("r/model")
    project.dtsim(*shlex.split(command), "--engine", "interpreter", "--out", "../../again")
    assert project.results_in("again") == project.results_in("r")


def test_the_charts_hold_the_runs_numbers(study):
    results, axes = dtsim.open_run("r"), Figure().subplots()
    (sweep,) = estimates.intervals(study)
    lines = sweep.draw(axes)
    assert list(sweep.legend) == ["fee=0", "fee=1", "could be the best"]
    assert lines[1][0].get_ydata().tolist() == pytest.approx(
        [results["profit", f"fee=1,price={x}"].mean() for x in (1, 2, 3)]
    )
    assert sweep.saved("png").startswith(b"\x89PNG")
    # A running total ends at the run's total, and so must its band.
    total, band = results["till.takings"], Figure().subplots()
    cumulative = next(chart for chart in Timelines(study).charts() if chart.title == "till.takings, cumulative")
    assert cumulative.draw(band)[0].get_ydata()[-1] == pytest.approx(total.mean())
    edge = band.collections[0].get_paths()[0].vertices
    assert sorted(set(edge[edge[:, 0] == 20, 1])) == pytest.approx(
        stats.t.interval(0.95, 5, total.mean(), stats.sem(total))
    )
    gain = next(chart for chart in estimates.spreads(study) if "fee=0,price=2 against" in chart.title)
    assert gain.draw(axes)[0].get_xdata()[0] == pytest.approx(100 / 3)


def test_welchs_average_is_centred_and_narrower_at_the_start():
    assert moving_average(np.array([1.0, 2, 6, 7, 14, np.nan, 0]), 2).tolist() == [1, 3, 6, 7.25, 6.75]


@pytest.mark.parametrize(
    "values",
    [[0.0] * 9, [1e-300, 2e-300] * 5, [x / 100 for x in range(200)], [-1e140, 0, 1, 1e140, 3], [5, 5 + 1e-15] * 3],
)
def test_a_histogram_holds_every_value(values):
    counts, _ = np.histogram(values, estimates._edges([np.array(values, float)]))
    assert counts.sum() == len(values)
    assert len(values) < 200 or len(set(counts[:-1])) == 1


def test_a_large_world_gives_a_small_page_that_leads_with_its_outputs(project):
    rows = "".join(f"shop {number},{number}\n" for number in range(3000))
    project.write(
        {
            "a.kind": "Kind a { Attributes { x: real } Statistics { left: final of x  big: final of 1 / (1 + x) * Infinity } }",
            "a.world": 'World { "a.kind": instances from "a.csv" Outputs { total = a.left  endless = a.big } }',
            "a.csv": f"name,x\n{rows}",
        }
    )
    assert project.dtsim(
        "run", "a.world", "--engine", "interpreter", "--out", "r", "--report", "--json"
    ).stdout.endswith("}\n")
    page = Path("r/report.html").read_text("utf-8")
    assert len(page) < 60_000 and page.index("4,498,500") < page.index("shop 1")


@pytest.mark.parametrize(
    "environment",
    [
        "replications = 3  maxTime = 5  Sweep { fee = [0, 2, 3] }",
        "steadyState = Within(till.lit, 0.5)  maxTime = 2000  Sweep { fee = 0 .. 1 }",
    ],
    ids=["stopped by a fault", "totals of long runs"],
)
def test_scenarios_that_cannot_be_compared_are_not_ranked(project, environment):
    kind = MODEL["kinds/till.kind"].replace("takings: sum", "takings: sum  lit: timeAverage of price")
    world = MODEL["worlds/shop.world"].replace("price = price", "price = price + 1 / (2 - fee)")
    world = world.replace("* (4 - price) - fee", "")
    project.write({"till.kind": kind, "shop.world": world, "e.environment": f"Environment {{ {environment} }}"})
    project.dtsim("run", "shop.world", "e.environment", "--engine", "interpreter", "--out", "r")
    study = Study(StoredRun(Path("r")))
    assert "profit" in study.headlines
    assert not any("profit" in sentence for sentence in tables.answer(study))
    assert "fee=3" not in [each.scenario for each in traffic.traffic(study)]


def test_only_the_paths_of_tables_are_moved_to_the_copies(project):
    world = """World { Parameters { side: text  top: text  folder: text = top } "a.kind": instances from folder / "a.csv" }"""
    project.write({"north/a.kind": "Kind a { Attributes { x: real } }", "north/a.world": world, "north/a.csv": "x\n1"})
    project.json("north/a.world", "--set", "side=north", "--set", "top=north", "--engine", "interpreter", "--out", "r")
    assert StoredRun(Path("r")).on_copies().parameters == {"side": "north", "top": "."}


@posix_only
def test_a_report_is_not_led_out_of_its_folder_by_a_link(project, study):
    Path("r/report.html").symlink_to(project.path / "precious")
    assert "outside" in project.dtsim("report", "r").stderr
    assert not Path("precious").exists()


def test_a_notebooks_backend_and_a_users_settings_change_nothing(project, study):
    assert project.dtsim("report", "r", "--out", "plain.html").exit_code == 0
    project.write({"matplotlibrc": "text.usetex: True\nlines.linewidth: 9\nno.such.key: 1\nbackend: nonsense\n"})
    variables = {"MPLBACKEND": "module://matplotlib_inline.backend_inline", "MPLCONFIGDIR": "matplotlibrc/not a folder"}
    done = subprocess.run([*COMMAND, "report", "r"], capture_output=True, text=True, env=os.environ | variables)
    assert (done.returncode, done.stderr) == (0, "")
    assert Path("r/report.html").read_bytes() == Path("plain.html").read_bytes()
    project.write({"matplotlibrc": "# café".encode("latin-1")})
    done = subprocess.run([*COMMAND, "report", "r"], capture_output=True, text=True)
    assert (done.returncode, done.stderr.splitlines()[0]) == (
        1,
        "dtsim: error: Matplotlib cannot read your 'matplotlibrc'",
    )


def test_the_backend_and_settings_of_the_process_are_left_alone(project, study):
    code = """if True:
        import os, pathlib
        from dtsim.cli.report import write_report
        write_report(pathlib.Path("r"), None)
        import matplotlib
        print(os.environ["MPLBACKEND"], matplotlib.get_backend(), matplotlib.rcParams["font.size"])"""
    project.write({"matplotlibrc": "font.size: 17"})
    shown = subprocess.check_output([sys.executable, "-c", code], text=True, env=os.environ | {"MPLBACKEND": "pdf"})
    assert shown == "pdf pdf 17.0\n"


def test_wide_letters_wrap_sooner():
    assert (wrapped("倉" * 15, 20), wrapped("a" * 15, 20)) == ("倉" * 10 + "\n" + "倉" * 5, "a" * 15)


def font_with(letters, path):
    """A font in which each of the letters is a triangle."""
    builder, pen = FontBuilder(1000), TTGlyphPen(None)
    pen.moveTo((0, 0))
    pen.lineTo((500, 800))
    pen.lineTo((1000, 0))
    pen.closePath()
    builder.setupGlyphOrder([".notdef", "triangle"])
    builder.setupCharacterMap(dict.fromkeys(map(ord, letters), "triangle"))
    builder.setupGlyf({".notdef": TTGlyphPen(None).glyph(), "triangle": pen.glyph()})
    builder.setupHorizontalMetrics({".notdef": (1000, 0), "triangle": (1000, 0)})
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": path.stem, "styleName": "Regular"})
    builder.setupOS2(usWeightClass=400)
    builder.setupPost()
    builder.save(path)
    return str(path)


def test_a_png_takes_letters_from_installed_fonts_and_tells_once_of_those_that_none_has(project, monkeypatch):
    environment = 'Environment { replications = 3 maxTime = 5 Scenarios { "東京" { price = 1 } "大阪" { price = 2 } } }'
    project.write(MODEL | {"shop.environment": environment, "damaged.ttf": "not a font"})
    project.json("worlds/shop.world", "shop.environment", "--engine", "interpreter", "--out", "r")
    installed = ["damaged.ttf", font_with("東京大阪", project.path / "Last Resort.ttf")]
    monkeypatch.setattr(fonts, "_installed", lambda: installed)
    monkeypatch.setattr(fonts, "_covering", fonts._covering.__wrapped__)

    def report(form):
        done = project.dtsim("report", "r", "--charts", form)
        assert done.exit_code == 0
        return done.stderr.splitlines(), min(Path("r/charts").glob(f"*.{form}")).read_bytes()

    assert report("svg")[0] == []
    installed.append(font_with("東京", project.path / "East.ttf"))
    (warning, _), boxes = report("png")
    assert warning.startswith("dtsim: warning: no installed font has the letters '大阪'")
    installed.append(font_with("大阪", project.path / "West.ttf"))
    told, letters = report("png")
    assert (told, letters != boxes) == ([], True)

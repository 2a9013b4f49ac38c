"""The report: what it leads with, what its charts hold, and that it stays small."""

import os
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from conftest import posix_only
from matplotlib.figure import Figure
from scipy import stats

import dtsim
from dtsim.experiment.stored import StoredRun
from dtsim.report import estimates, tables, traffic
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
        "till.takings, cumulative",
        "Warm-up of",
        "Paid?",
        "Reproduce this run",
    ]
    assert sorted(order, key=page.index) == order
    assert not re.search(r'<script|<link|<img|src=|url\([^#]|href="[^#]', page)
    ids = re.findall(r' id="([^"]+)"', page)
    assert len(ids) == len(set(ids))
    assert len(list(Path("r/charts").glob("*.svg"))) == page.count("<figcaption>") == 7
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
    cumulative = list(Timelines(study).charts())[1]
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

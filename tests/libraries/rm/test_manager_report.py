"""The revenue manager's report, on sales that can be worked out on paper and on the shipped networks."""

import html
import json
import re
from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT
from matplotlib.figure import Figure

import dtsim
from dtsim.experiment.store.stored_run import StoredRun
from dtsim.libraries.rm.report import lead
from dtsim.report.study import Study

# One customer comes at each whole time: six for the low fare, and then three for the high one. There are five seats.
CERTAIN = {
    "net/resources.csv": "name,capacity,expiry,classes\n<b>leg,5,10,Y|Q",
    "net/products.csv": "name,resources,classes,price\nhigh,<b>leg,Y,300\nlow,<b>leg,Q,100",
    "net/segments.csv": """
        products,arrivals,probability
        low,onePerPeriod,1|1|1|1|1|1|0|0|0
        high,onePerPeriod,0|0|0|0|0|0|1|1|1
    """,
    "net/controls.csv": "resource,kind,limits\n<b>leg,standardNesting,5|4",
}
FICKLE = {
    "net/resources.csv": "name,capacity,expiry,classes,deniedCost\nL,12,10,Y|Q,400",
    "net/products.csv": "name,resources,classes,price,ladder\n<i>high,L,Y,200,180|200|240\nlow,L,Q,90,70|90|110",
    "net/segments.csv": """
        products,arrivals,rate,start,end,showUp,cancelRate
        <i>high,poisson,1.2,5,10,0.9,0.02
        low,poisson,3,1,7,0.9,0.02
    """,
}
METHODS = ["emsr-a", "emsr-b", "dlp", "cdlp", "davn", "sg", "decomposition", "dp", "overbook", "price"]


def words(folder="r"):
    """Of the manager's part of the page. A row of a table is a line, with | between its cells."""
    page = Path(folder, "report.html").read_text("utf-8").partition('<section id="results">')[0]
    page = re.sub(r"<(style|script)>.*?</\1>", "", page, flags=re.DOTALL)
    return html.unescape(re.sub(r"<[^>]*>", "", re.sub(r"<t[hd]\b[^>]*>", "|", page)))


def succeed(project, *arguments):
    done = project.dtsim(*arguments)
    assert done.exit_code == 0, done.stderr
    return done


def compare(project, methods, *more, out="r"):
    chosen = (word for each in methods for word in ("--method", each))
    return succeed(project, "rm", "compare", "net", *chosen, "--out", out, *more)


def lines_of(title):
    """The points of each line, by its name in the legend, in the charts whose titles start so."""
    found = {}
    for chart in lead(Study(StoredRun(Path("r")))).charts():
        if chart.title.startswith(title):
            artists = chart.draw(Figure().subplots())
            found |= {name: each.get_data() for name, each in zip(chart.legend, artists, strict=True)}
    return found


def assert_in_order(text, *parts):
    place = 0
    for part in parts:
        assert part in text[place:]
        place = text.index(part, place)


def test_it_leads_with_the_best_method_and_then_tells_how_it_sold(project):
    project.write(CERTAIN)
    compare(project, ["dp"], "--today", "--replications", 3, "--report")
    assert_in_order(
        words(),
        "The method that earns most is dp: 1,100, which is 100.0% of the bound.",
        "That is 600 more than first come, first served (+120.0%).",
        "That is 400 more than today's controls (+57.1%).",
        "|today|700|63.6%|+200|+40.0%||\n",
        "|dp|100.0%|9.00|5.00|4.00\n",
        "Nobody with a booking was denied at the gate.",
        "|<b>leg|fcfs|100.0%|4.00|500\n",
        "|resource|bid price|capacity\n",
        "|<b>leg|Q|4|5\n",
    )
    assert "<b>leg" not in Path("r/report.html").read_text("utf-8")
    curves = lines_of("<b>leg")
    held = {name: np.interp([0.5, 5.5, 9.5], *curves[name]).tolist() for name in ("fcfs", "today", "capacity")}
    assert held == {"fcfs": [1, 5, 5], "today": [1, 4, 5], "capacity": [5, 5, 5]}


@pytest.mark.slow
def test_every_method_is_replayed_when_it_is_solved_during_the_run(project):
    project.write(FICKLE)
    compare(project, METHODS, "--solves", 5, "--paths", 100, "--replications", 12)
    succeed(project, "report", "r")
    text, results, curves = words(), dtsim.open_run("r"), lines_of("L")
    assert "not shown" not in text and "It is the mean of 12 replications" in text
    assert "|load|refused when booking|denied at the gate|cancelled|no-shows|revenue\n" in text
    for method in ("fcfs", *METHODS):
        (held,) = (y for name, (_, y) in curves.items() if method in re.split(", | and ", name))
        assert held[-1] == pytest.approx(
            (results["resources.sold", method] - results["segments.cancelled", method]).mean()
        )
        for statistic in ("cancelled", "absent"):
            assert np.array_equal(results[f"resources.{statistic}", method], results[f"segments.{statistic}", method])
    found = json.loads(Path("r/comparison.json").read_text("utf-8"))["methods"]
    assert f"|L|Q|{found['emsr-b']['opening']['L']['limits'][1]}|12\n" in text
    assert f"|L|<i>high|{found['price']['opening']['L']['prices']['<i>high']:.2f}\n" in text


@pytest.mark.slow
def test_it_has_virtual_classes_and_remarks_and_is_the_same_when_made_later(project):
    flags = "--method", "davn", "--replications", 5, "--out", "r", "--report"
    succeed(project, "rm", "compare", ROOT / "worlds/hotel", *flags)
    first = Path("r/report.html").read_bytes()
    assert_in_order(words(), "davn: higher fares book early", "|Mon|virtual 1|Mon-Tue flexible", "nested by theft")
    succeed(project, "report", "r")
    assert Path("r/report.html").read_bytes() == first


@pytest.mark.slow
def test_firms_and_many_departures(project):
    resources = "name,capacity,expiry,classes,firm\n<b>leg,5,10,Y|Q,<u>Red"
    project.write(CERTAIN | {"net/firms.csv": "name,unitCost\n<u>Red,10", "net/resources.csv": resources})
    compare(project, ["dp"], "--departures", 3, "--replications", 2, "--report")
    assert_in_order(
        words(),
        "dp: 3,300 over 3 departures",
        "<u>Red's mean profit is greatest under dp.",
        "|<u>Red|dp|3,150|3,300|100.0%\n",
        "|<u>Red|fcfs|1,350|1,500|100.0%\n",
        "the mean of 2 replications of 3 departures",
    )
    assert {name: set(y) for name, (_, y) in lines_of("Mean revenue").items()} == {
        "dp": {1100},
        "fcfs": {500},
        "bound": {1100},
    }
    assert np.interp([0, 2.5, 10], *lines_of("<b>leg")["fcfs"]).tolist() == [1, 3, 5]


@pytest.mark.slow
def test_findings_that_are_damaged_or_missing_cost_only_their_own_parts(project):
    project.write(CERTAIN)
    compare(project, ["emsr-b"], "--replications", 2)
    path = Path("r/comparison.json")
    whole = path.read_text("utf-8")
    reasons = {
        whole[:40]: "is damaged",
        "[" * 100_000: "is damaged",
        whole.replace('"limits": [', '"limits": ["many", '): "is damaged",
        json.dumps(json.loads(whole) | {"bound": float("nan")}): "is damaged",
        whole.replace("emsr-b", "dlp"): "is of another run",
        "": "the run folder has no comparison.json",
    }
    for content, reason in reasons.items():
        path.write_text(content) if content else path.unlink()
        succeed(project, "report", "r")
        assert_in_order(words(), "earns most is emsr-b: 1,100.", "There is no bound", reason, "|<b>leg|Q|2|5\n")


@pytest.mark.slow
def test_an_ordinary_run_has_the_parts_that_apply(project):
    flags = "--set", "overbook=8", "--set", "protect=30", "--replications", 10, "--out", "r", "--report"
    succeed(project, "run", ROOT / "worlds/hotel.world", *flags)
    text, results = words(), dtsim.open_run("r")
    assert_in_order(text, "The revenue is ", "denied at the gate", "Booking curves", "|Sun|advance|78|100\n")
    assert "bound" not in text
    details = results.details()
    refused = sum(x.mean for name, x in details.items() if re.fullmatch(r"stays\[Mon.*\]\.refused", name))
    load, shown = re.search(r"\|Mon\|([\d.]+)% ± [\d.]+\|([\d.]+)\|", text).groups()
    assert float(load) == pytest.approx(100 * details["nights[Mon].load"].mean, abs=0.06)
    assert float(shown) == pytest.approx(refused, abs=0.06) and refused > 0


@pytest.mark.slow
def test_a_run_that_cannot_be_replayed_says_so_and_keeps_its_figures(project):
    kind = "Kind own { Attributes { x: real } Functions { external function f(): real } Behavior { on START [ x = f() ] } }"
    world = 'World { rm.resource leg { capacity = 3 } "own.kind": 1 instance }'
    project.write({"own.kind": kind, "a.world": world, "p.py": "def f(): return 1.0"})
    succeed(project, "run", "a.world", "--plugin", "p.py", "--engine", "interpreter", "--out", "r", "--report")
    assert_in_order(words(), "|leg|0.0%|0\n", "These are not shown, because no Python function 'f' was given.")


@pytest.mark.slow
def test_a_large_network_has_every_resource_in_its_tables_and_curves_for_the_fullest(project):
    def table(header, row):
        return "\n".join([header, *(row.format(n, 0.01 * n + 0.1) for n in range(200))])

    project.write(
        {
            "net/resources.csv": table("name,capacity,expiry", "leg{0},30,10"),
            "net/products.csv": table("name,resources,price", "p{0},leg{0},100"),
            "net/segments.csv": table("products,arrivals,rate,end", "p{0},poisson,{1},10"),
        }
    )
    compare(project, ["dlp"], "--replications", 5, "--report")
    text = words()
    assert_in_order(text, "It earns just the same as dlp.", "|leg199|", "The fullest 20 of 200 resources are here.")
    assert "leg0 (load" not in text and Path("r/report.html").stat().st_size < 1_500_000


@pytest.mark.slow
def test_jobs_and_a_cluster_change_no_number(project, dask):
    project.write(FICKLE)
    mark = project.path / "solved on a worker"
    marking = (
        "from dtsim.libraries.rm.externals import FUNCTIONS, plan; "
        f"FUNCTIONS['planOf'] = lambda *given: open({str(mark)!r}, 'w').close() or plan(*given)"
    )
    places = {"one": ("--jobs", 1), "three": ("--jobs", 3), "cluster": ("--scheduler", dask("a", marking)[0])}
    flags = "--solves", 3, "--replications", 40, "--departures", 2
    for out, where in places.items():
        compare(project, ["davn", "dlp", "decomposition"], *flags, *where, out=out)
    assert mark.exists()
    assert project.results_in("one") == project.results_in("three") == project.results_in("cluster")
    assert len({Path(out, "comparison.json").read_bytes() for out in places}) == 1
    succeed(project, "report", "cluster")
    assert "It is the mean of 10 replications of 2 departures" in words("cluster")

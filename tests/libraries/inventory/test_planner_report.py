"""The planner's report, on a replay that can be worked out on paper and on the shipped chains."""

import html
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from conftest import ROOT

import dtsim
from dtsim.experiment.store.stored_run import StoredRun
from dtsim.libraries.inventory.report.courses import Level
from dtsim.libraries.inventory.report.ledger import Ledger
from dtsim.report.study import Study

WORLD = ROOT / "worlds/supply-chain.world"
# Leeds has 5 of the 8 that it is asked for at time 1, and gets 8 at time 3. York is 2 down from time 2 to 3.
REPLAY = {
    "chain/items.csv": "name\n<b>bolt",
    "chain/places.csv": "name,supplier,kind\nMill,,source\nHub,Mill,\nYork,Hub,\nLeeds,Hub,",
    "chain/stocks.csv": """
        place,item,policy,S,leadTime,holdingCost,backlogCost,rate
        Hub,<b>bolt,baseStock,20,1,0.1,0,
        York,<b>bolt,baseStock,4,1,1,10,0.2
        Leeds,<b>bolt,baseStock,5,2,1,10,0.8
    """,
    "chain/history.csv": "time,place,item,units\n1,Leeds,<b>bolt,8\n2,York,<b>bolt,2",
}
FLAGS = "--set", "folder=chain", "--max-time", 10, "--log", "none", "--out", "r"


def words(page):
    """A row of a table is a line, with | between its cells."""
    page = re.sub(r"<(style|script)>.*?</\1>", "", page, flags=re.DOTALL)
    return html.unescape(re.sub(r"<[^>]*>", "", re.sub(r"<t[hd]\b[^>]*>", "|", page)))


def reported(project, *arguments):
    done = project.dtsim("run", *arguments, "--report")
    assert done.exit_code == 0, done.stderr
    return done, Path("r/report.html").read_text("utf-8")


@pytest.fixture
def replayed(project):
    project.write(REPLAY)
    return reported(project, WORLD, *FLAGS, "--set", "replay=true")


def test_it_leads_with_fill_and_cost_and_then_the_worst_items(replayed):
    done, page = replayed
    text = words(page)
    order = [
        "Customers get 70.0% of the units that they ask for at once. The cost is 15.7 per unit of time.",
        "Its parts are holding 62% and backlog 38%.",
        "The worst is <b>bolt at Leeds, with 3.00 units short: 100% of all.",
        "|<b>bolt|Leeds|customers|62.5%|3.00|8.00|4.00|0.60|10.0\n",
        "|<b>bolt|York|customers|100.0%|0|2.00|3.80|0|3.80\n",
        "|<b>bolt|Hub|stocks|100.0%|0|10.0|19.0|0|1.90\n",
        "|1|70.0%|7.80|1.80|0.60|0.60|13.8\n",
        "|2|100.0%|19.0|1.00|0|0|1.90\n",
        "1 stock, fill 62.5%",
        "<b>bolt at Leeds (fill 62.5%)",
        "Cost against fill rate",
        "Reproduce this run",
    ]
    assert sorted(order, key=text.index) == order
    assert "<b>bolt" not in page
    assert not re.search(r'<link|<img|src=|url\([^#]|href="[^#]', page)
    ids = re.findall(r' id="([^"]+)"', page)
    assert len(ids) == len(set(ids))
    for told in (done.stdout, text):
        assert "one replication says all" in told and "--replications 30" not in told


def test_random_demand_still_asks_for_more_replications(project):
    project.write(REPLAY)
    done, page = reported(project, WORLD, *FLAGS)
    assert "--replications 30" in done.stdout and "One replication gives no interval" in words(page)


def test_stock_over_time_is_what_happened(replayed):
    ledger = Ledger(study := Study(StoredRun(Path("r"))))
    worst = ledger.stocks(scenario := study.run.scenarios[0])[0]
    course = ledger.watcher.replay(scenario, [worst.who]).courses[worst.who]
    assert [each.tolist() for each in Level.of(course, worst.step).between(0, 10)] == [
        [0, 1, 3, 10],
        [5, 0, 5, 5],
        [0, 3, 0, 0],
    ]


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs a browser")
def test_the_reader_can_sort_and_filter(replayed, tmp_path):
    # The page's own script must run under its policy, so the reader's clicks come from a page around it.
    Path("reader.html").write_text("""<iframe src="r/report.html"></iframe><script>onload = () => {
        const box = frames[0].document.querySelector(".sortable"), filter = box.querySelector("input");
        const places = () => [...box.querySelector("tbody").rows].map((row) => row.cells[1].textContent).join();
        const seen = [places()];
        for (const column of [6, 6, 1]) { box.querySelectorAll("thead button")[column].click(); seen.push(places()); }
        filter.value = "BOLT yo";
        filter.dispatchEvent(new Event("input"));
        document.body.textContent = [...seen, places()].join(" ");
    }</script>""")
    flags = ["--headless", "--no-sandbox", "--allow-file-access-from-files", f"--user-data-dir={tmp_path / 'profile'}"]
    command = ["chromium", *flags, "--dump-dom", Path("reader.html").resolve().as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    assert "Leeds,York,Hub Hub,Leeds,York York,Leeds,Hub Hub,Leeds,York York<" in shown


def test_a_factory_shows_its_machines_and_trucks_and_the_same_totals_as_its_outputs(project):
    flags = "--replications", 3, "--max-time", 300, "--log", "none", "--out", "r"
    text = words(reported(project, ROOT / "worlds/factory.world", *flags)[1])
    results = dtsim.open_run("r")
    fill, cost = re.search(r"today: Customers get ([\d.]+)% .* The cost is ([\d.]+) ", text).groups()
    for shown, name, scale in ((fill, "fill", 100), (cost, "cost", 1)):
        assert shown == f"{scale * results[name, 'today'].mean():.{len(shown.partition('.')[2])}f}"
    assert "|Vans|fleet|" in text and "|Welding|facility|" in text
    assert "There is no curve, because" in text and "counts otherwise" not in text

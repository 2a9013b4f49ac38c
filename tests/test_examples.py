"""The shipped models, against what is known of them."""

import csv
import math

import numpy as np
import pytest
from conftest import ROOT
from scipy.linalg import expm

import dtsim

BOOKSTORE = ROOT / "worlds/bookstore.world", ROOT / "environments/bookstore.environment"
REPAIR = ROOT / "worlds/repair.world", ROOT / "environments/repair.environment"
CALL_CENTRE, CLINIC = ROOT / "worlds/call-centre.world", ROOT / "worlds/clinic.world"


def exact_repair(repairmen, machines=10, uptime=8.0, repair_time=2.0, hours=500):
    """The mean cost and idle repairmen from a fresh start, by integrating the birth-and-death chain."""
    broken = np.arange(machines + 1)
    rates = np.diag((machines - broken[:-1]) / uptime, 1) + np.diag(np.minimum(broken[1:], repairmen) / repair_time, -1)
    rates -= np.diag(rates.sum(axis=1))
    size = machines + 1
    shares = expm(np.block([[rates, np.eye(size)], [np.zeros((size, 2 * size))]]) * hours)[0, size:] / hours
    return 50 * shares @ broken + 10 * repairmen, shares @ np.maximum(repairmen - broken, 0)


def test_the_exact_values_are_the_published_ones():
    assert exact_repair(3) == pytest.approx((142.487, 1.071), abs=6e-4)
    assert exact_repair(4) == pytest.approx((142.165, 2.019), abs=6e-4)


def test_the_repair_model_agrees_with_its_markov_chain():
    results = dtsim.load(REPAIR[0]).run(REPAIR[1], replications=2000)
    for repairmen in range(1, 11):
        for name, truth in zip(("cost", "idle"), exact_repair(repairmen), strict=True):
            values = results[name, f"repairmen={repairmen}"]
            assert abs(values.mean() - truth) < 4.5 * values.std(ddof=1) / math.sqrt(len(values))


def test_the_repair_model_with_other_parameters():
    parameters = {"machines": 25, "repairmen": 2, "uptime": 30, "repairTime": 1.5}
    values = dtsim.load(REPAIR[0]).run(parameters=parameters, max_time=200, replications=4000)["cost"]
    assert abs(values.mean() - exact_repair(2, 25, 30, 1.5, 200)[0]) < 4.5 * values.std() / math.sqrt(len(values))


@pytest.mark.slow
def test_fifty_replications_cannot_tell_three_repairmen_from_four_but_many_can(project):
    few = project.json(*REPAIR, "--minimize", "cost", "--log", "none")
    assert few["best"] == {"statistic": "cost", "candidates": ["repairmen=3", "repairmen=4"]}
    project.write({"close.environment": REPAIR[1].read_text().replace("1 .. 10", "3 .. 5")})
    assert dtsim.load(REPAIR[0]).run("close.environment", replications=20_000).best(minimize="cost") == ["repairmen=4"]


@pytest.mark.slow
def test_a_rumour_changes_nothing_before_its_time_and_cuts_sales_after(project):
    summary = project.json(*BOOKSTORE, "--out", "out")
    assert [scenario["name"] for scenario in summary["scenarios"]] == ["calm", "rumor"]
    rows = list(csv.DictReader((project.path / "out/series.csv").read_text().splitlines()))
    log = project.log("out")
    before, after, lines = {}, {}, {}
    for name in ("calm", "rumor"):
        own = [row for row in rows if row["scenario"] == name]
        before[name] = [list(row.values())[1:] for row in own if float(row["time"]) <= 500]
        sold = [row for row in own if row["statistic"] == "bookstore.sold"]
        after[name] = sum(float(row["value"]) for row in sold if float(row["time"]) > 500)
        lines[name] = [line | {"scenario": ""} for line in log if line["scenario"] == name and line["time"] <= 500]
    assert before["calm"] == before["rumor"] != []
    assert lines["calm"] == lines["rumor"] != []
    assert after["rumor"] < 0.7 * after["calm"]


@pytest.mark.slow
def test_the_bookstore_is_the_same_on_both_engines(project):
    for engine in ("native", "interpreter"):
        project.json(
            *BOOKSTORE,
            "--replications",
            1,
            "--max-time",
            50,
            "--set",
            "rumorTime=20",
            "--engine",
            engine,
            "--out",
            engine,
        )
    assert project.results_in("native") == project.results_in("interpreter")


def test_the_second_bookstore_environment_differs_only_in_its_seed():
    other = (ROOT / "environments/bookstore-seed76.environment").read_text()
    assert other.replace("seed = 76", "seed = 75") == BOOKSTORE[1].read_text() != other


def agrees(values, truth):
    return abs(values.mean() - truth) < 4 * values.std(ddof=1) / math.sqrt(len(values))


def test_the_call_centre_loses_calls_at_the_rate_of_its_patience_and_fewest_when_staff_follow_demand():
    results = dtsim.load(CALL_CENTRE).run()
    assert results.best(minimize="lost") == ["hourly"]
    for name in results.scenarios:
        # Whatever the roster, each minute in line ends in a hang-up at a rate of 1 in 3.
        assert agrees(results["agents.gaveUp", name] - results["agents.queue", name] * 480 / 3, 0)
        assert results["agents.busy", name] / results["agents.utilisation", name] == pytest.approx(64 / 8)
        assert results["membersLost", name].mean() < 0.75 * results["lost", name].mean()


def test_a_call_centre_with_agents_to_spare_answers_every_call_at_once():
    results = dtsim.load(CALL_CENTRE).run(parameters={"staff": [60]}, scenario="flat")
    assert agrees(results["agents.served"], 40 + 85 + 120 + 100 + 60 + 75 + 90 + 45)
    assert set(results["lost"]) == {0} and set(results["serviceLevel"]) == {1}


def test_a_doctor_shortens_the_clinics_visits_most_and_a_nurse_the_wait_of_the_urgent():
    results = dtsim.load(CLINIC).run()
    assert results.best(minimize="stay") == ["doctor"] and results.best(minimize="urgentToDoctor") == ["nurse"]
    assert len({tuple(results["doctors.served", name]) for name in results.scenarios}) == 1
    assert len(results.table("patient.visits")["stay"]) == 4 * results["doctors.served"].sum()


def test_a_visit_to_a_clinic_with_no_queues_is_the_sum_of_its_steps():
    plenty = dict.fromkeys(("nurseCount", "doctorCount", "roomCount"), 50)
    results = dtsim.load(CLINIC).run(parameters=plenty, scenario="today", replications=1000)
    assert agrees(results["stay"], (2 + 4 + 9) / 3 + 14 + 0.3 * 12)
    assert agrees(results["doctors.served"], 3 * 14 + 4 * 10 + 3 * 12)


def test_everything_shipped_checks_with_no_warning(project):
    endings = (".kind", ".world", ".environment")
    files = [
        path
        for folder in ("kinds", "worlds", "environments")
        for path in (ROOT / folder).rglob("*")
        if path.suffix in endings
    ]
    done = project.dtsim("check", *files)
    assert (done.exit_code, done.stderr) == (0, "")

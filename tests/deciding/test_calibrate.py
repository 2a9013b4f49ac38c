import numpy as np
import pandas
import pytest
from study_models import BOWL, SUMS, TANK, study, vary

import dtsim

LEVELS = [(1, 60), (2, 45), (3, 33.75), (4, 25.3125)]  # 80 * 0.75 ^ time


@pytest.fixture
def calibrate(project):
    project.write(BOWL | SUMS | TANK)
    return lambda world, *rest, **more: study(project, "calibrate", f"{world}.world", *rest, "--out", "out", **more)


def test_two_figures_fix_two_reals(project, calibrate):
    found = calibrate("sums", *vary("a=0.1..10", "b=0.1..10"), "--match", "total=8", "--match", "ratio=3")
    assert found["best"]["parameters"] == pytest.approx({"a": 6, "b": 2})
    assert (found["fits"], found["identified"], found["answer"][0]) == (True, True, "Set a = 6, b = 2.")
    assert 5.8 < found["ranges"]["a"][0] < 6 < found["ranges"]["a"][1] < 6.2
    again = project.json("sums.world", "out/best.environment")["scenarios"][0]
    assert again["statistics"] == found["best"]["statistics"]


def test_only_a_ratio_is_told(calibrate):
    found = calibrate("sums", *vary("a=1..10", "b=1..10"), "--match", "ratio=2")
    assert (found["fits"], found["identified"], found["loose"]) == (True, False, ["a", "b"])
    assert "Only the ratio b / a matters, and it is about 0.5." in found["answer"]


def test_two_answers_that_are_far_apart_are_both_told(calibrate):
    found = calibrate("sums", *vary("a=-4..10"), "--set", "b=4", "--match", "bowl=16")
    assert (found["fits"], found["identified"]) == (True, False)
    assert {round(each["parameters"]["a"], 3) for each in (found["best"], *found["rivals"])} == {-1, 7}


def test_a_figure_out_of_reach_does_not_fit(calibrate):
    found = calibrate("bowl", *vary("x=3..5"), "--set", "n=7", "--match", "y=1", "--budget", 1500)
    assert (found["fits"], found["edges"], found["targets"][0]["missed"]) == (False, {"x": "low"}, True)
    assert found["answer"][0] == "Nothing that was tried fits. The closest is x = 3."


def test_a_whole_number_and_a_real_under_noise(calibrate):
    found = calibrate("bowl", *vary("n=1..12", "x=2..8"), "--match", "load=2", "--match", "y=15")
    assert found["best"]["parameters"] == pytest.approx({"n": 5, "x": 5}, abs=0.15)
    assert (found["fits"], found["identified"], found["ranges"]["n"]) == (True, True, [5, 5])


def test_a_named_choice(calibrate):
    found = calibrate("sums", *vary("rule=fifo|lifo|other", "rush=true|false"), "--match", "price=2.5")
    assert (found["best"]["parameters"], found["identified"]) == ({"rule": "lifo", "rush": False}, True)


def test_an_error_sets_the_range(calibrate):
    found = calibrate("sums", *vary("a=0..20"), "--match", "total=8+-0.5")
    assert found["ranges"]["a"] == pytest.approx([7 - 0.98, 7 + 0.98], abs=0.001)


@pytest.mark.parametrize(
    "table",
    [
        "time,level\n" + "".join(f"{time},{level}\n" for time, level in LEVELS),
        "statistic,time,value,error\n" + "".join(f"tank.level,{time},{level},0.1\n" for time, level in LEVELS),
        "Time;level\r\n" + "".join(f"{time};{level}\r\n".replace(".", ",") for time, level in LEVELS[::-1]),
        "statistic,time,value\nlevel,1,60\nlevel,,25.3125\n",
    ],
    ids=["wide", "long", "semicolons", "with a single figure"],
)
def test_a_series_in_a_table(project, calibrate, table):
    project.write({"seen.csv": table})
    found = calibrate("tank", *vary("start=10..200", "keep=0.1..1"), "--match", "seen.csv", "--budget", 1500)
    assert found["best"]["parameters"] == pytest.approx({"start": 80, "keep": 0.75}, rel=1e-3)
    assert (found["fits"], found["identified"]) == (True, True)
    assert [each["mean"] for each in found["targets"]] == pytest.approx([x["value"] for x in found["targets"]], 1e-3)


def test_a_series_by_date(project, calibrate):
    project.write({"seen.csv": "time,level\n" + "".join(f"2025-03-0{1 + day},{level}\n" for day, level in LEVELS)})
    dates = "--start", "2025-03-01", "--time-unit", "day", "--set", "start=80", "--budget", 500
    found = calibrate("tank", *vary("keep=0.1..1"), "--match", "seen.csv", *dates)
    assert found["best"]["parameters"] == pytest.approx({"keep": 0.75}, rel=1e-3)


def test_one_history_of_counts_is_allowed_its_noise(project, calibrate):
    counts = np.random.default_rng(1).poisson(25, 30)
    project.write({"seen.csv": "time,tank.came\n" + "".join(f"{n},{x}\n" for n, x in enumerate(counts, 1))})
    found = calibrate("tank", *vary("pace=5..60"), "--match", "seen.csv", "--max-time", 30, "--budget", 1500)
    (low, high), error = found["ranges"]["pace"], np.sqrt(counts.mean() / 30)
    assert (found["fits"], found["identified"]) == (True, True)
    assert (low + high) / 2 == pytest.approx(counts.mean(), abs=error)
    assert (high - low) / 2 == pytest.approx(1.96 * error, rel=0.25)
    assert not any("differ widely" in line for line in found["answer"])


def test_a_fit_to_one_epidemic_is_doubted_and_its_ranges_hold_the_truth(project, calibrate):
    world = """Kind town {
          Attributes { well: integer = 999; ill: integer = 1 }  Statistics { ill: final of ill }
          Behavior { every (0.5) [
            let caught = RandomBinomial(well, 1 - Exp(-beta * ill / 2000))
            ill += caught - RandomBinomial(ill, 1 - Exp(-gamma / 2)); well -= caught ] }
        }
        World { Parameters { beta: real = 0.5; gamma: real = 0.2 }  town: 1 instance }
        Environment { maxTime = 60; sampleEvery = 3 }"""
    project.write({"town.world": world})
    histories = (dtsim.load("town.world").run(seed=seed).series("town.ill") for seed in range(20))
    seen = next(each for each in histories if each.mean.max() > 50)
    project.write({"seen.csv": pandas.DataFrame({"time": seen.time, "town.ill": seen.mean}).to_csv(index=False)})
    found = calibrate("town", *vary("beta=0.1..1.5", "gamma=0.02..0.6"), "--match", "seen.csv", "--budget", 3000)
    assert any(line.startswith("Histories of town.ill differ widely") for line in found["answer"])
    assert all(found["ranges"][x][0] < truth < found["ranges"][x][1] for x, truth in (("beta", 0.5), ("gamma", 0.2)))


@pytest.mark.parametrize("seed", range(3))
def test_a_result_that_is_zero_or_one_pins_its_parameter_down(project, calibrate, seed):
    project.write(
        {"coin.world": "World { Parameters { q: real = 60 }  Outputs { over = If(Random(50, 150) > q, 1, 0) } }"}
    )
    found = calibrate("coin", *vary("q=50..150"), "--match", "over=20%+-1%", "--budget", 2000, "--seed", seed)
    assert (found["identified"], found["targets"][0]["value"], found["targets"][0]["error"]) == (True, 0.2, 0.01)
    assert found["best"]["parameters"]["q"] == pytest.approx(130, abs=6)


@pytest.mark.parametrize(
    ("table", "warning"),
    [
        ("statistic,time,value\nlevel,1,60\nlevel,2,n/a\n", "seen.csv:3:3: warning: 'value' is blank in 1 row"),
        ("TIME,TANK.LEVEL,Remarks\n1,60,checked\n2,45,\n", "the column 'Remarks' is not read"),
        ("time,level,tank.came\n2,45,10\n4,25.3125,10\n", "sampleEvery = 2"),
    ],
)
def test_what_is_doubtful_in_a_table_is_told(project, calibrate, table, warning):
    project.write({"seen.csv": table})
    found = calibrate(
        "tank", *vary("keep=0..1 by 0.25"), "--set", "start=80", "--match", "seen.csv", "--budget", 200, warning=warning
    )
    assert found["best"]["parameters"] == {"keep": 0.75}


def test_python_gives_a_data_frame_or_an_error_beside_a_value(project):
    project.write(TANK)
    tank, options = dtsim.load("tank.world"), {"vary": {"keep": (0.1, 1)}, "parameters": {"start": 80}, "budget": 300}
    found = tank.calibrate(match=pandas.DataFrame(LEVELS, columns=["time", "level"]), **options)
    assert found.parameters == pytest.approx({"keep": 0.75}, rel=1e-3)
    assert tank.calibrate(match={"level": (25, 2)}, **options).summary()["targets"][0]["error"] == 2

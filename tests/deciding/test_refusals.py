"""A question that cannot be answered is refused before anything runs, or is written."""

import shlex

import pytest
from study_models import BOWL, SHOPS, SUMS, TANK, study

from dtsim.experiment.running.simulator import Simulator

REFUSALS = """
optimize bowl --minimize y                                          there is nothing to vary
optimize bowl --vary n=1..5                                         the world has y and load
optimize bowl --minimize y --vary n=9..1                            this range is empty
optimize bowl --minimize y --vary x=2.5..2.4                        write 2.4..2.5
optimize bowl --minimize y --vary n=1..                             is empty
optimize bowl --minimize y --vary n=5                               neither a range nor a choice
optimize bowl --minimize y --vary n                                 NAME=
optimize bowl --minimize y --vary n=1.5..3                          'n' is an integer, but '1.5'
optimize bowl --minimize y --vary 'n=1|two'                         but 'two'
optimize bowl --minimize y --vary 'x=0..1 by 0'                     a step must be above 0
optimize bowl --minimize y --vary x=0..Infinity                     finite ends
optimize bowl --minimize y --vary rush=0..1                         cannot take a range
optimize bowl --minimize y --vary n[0]=1..3                         has no items
optimize bowl --minimize y --vary n=1..3 --vary n=4..5              varied twice
optimize bowl --minimize y --vary brakes=1..3                       did you mean 'breaks'
optimize bowl --vary n=1..5 --minimize lod                          did you mean 'load'
optimize bowl --vary n=1..5 --minimize ''                           is empty
optimize bowl --vary n=1..5 --minimize y --minimize n --maximize x  one objective or two
optimize bowl --vary n=1..5 --minimize y --subject-to 'load <'      write A <= B
optimize bowl --vary n=1..5 --minimize y --subject-to 'load =< 2'   write A <= B
optimize bowl --vary n=1..5 --minimize y --subject-to 'load <= 0,1'  with a decimal point
optimize bowl --vary n=1..5 --minimize y --subject-to 'load <= 0,1 '  expected the end of the expression
optimize bowl --vary n=1..5 --minimize y --subject-to 'load <= 9%'  found the end of the expression
optimize bowl --vary n=1..5 --minimize y --subject-to load          <=
optimize bowl --vary n=1..5 --minimize y --subject-to 'lod <= 2'    did you mean 'load'
optimize bowl --vary n=1..5 --minimize y --subject-to 'load == 2'   on parameters alone can use ==
optimize bowl --vary n=1..5 --minimize y --subject-to 'n > 5'       no setting within the ranges keeps n > 5
optimize bowl --vary x=1..5 --minimize y --subject-to 'x * x < 0'   no setting within the ranges was found
optimize bowl --vary n=1..5 --minimize y --budget 10                needs at least 50 replications
optimize bowl --vary n=1..5 --minimize y --budget 0                 too small
optimize bowl --vary n=1..5 --minimize y --budget -5                too small
optimize bowl --vary n=1..5 --minimize y --budget 1000000000        at most 100,000,000
optimize bowl --vary n=1..5 --minimize y --budget 99 --replications 50  too small
optimize bowl --vary n=1..5 --minimize y --scenario other           'other'
optimize bowl steady.environment --vary n=1..5 --minimize y         cannot use 'steadyState'
optimize sums --minimize strain --vary staff[3]=1..3                they go from 0 to 2
optimize sums --minimize strain --vary staff=1..3 --vary staff[0]=1..2  varied twice
optimize sums --minimize rule --vary a=1..3                         a text
optimize shops --maximize profit --vary shops[Leds].stock=1..3      'Leds'
optimize shops --maximize profit --vary shops.stok=1..3             'stok'
optimize shops --maximize profit --vary 'table=shops.csv|gone.csv'  gone.csv
optimize shops --maximize shops[Leds].profit --vary shops.stock=1..3  did you mean 'Leeds'
optimize shops --maximize profit --vary shops.stock=1..3 --set shops.price=+10%  write 1.1 * row.price
optimize shops --maximize profit --vary shops.stock=1..3 --set shops[*].price=3  write shops.price
optimize sums --minimize bowl --vary a=1..3 --set staff[3]=3        'staff' has no item 3
optimize sums --minimize bowl --vary a=1..3 --set staff[1]=2.5      not a whole number
optimize sums --minimize bowl --vary a=1..3 --set b[1]=3            it has no items
optimize sums --minimize bowl --vary a=1..3 --set staf[1]=3         did you mean 'staff'
optimize shops --maximize profit --vary shops.stock=1..3 --set shops[1]=3  shops[1].COLUMN
calibrate tank --vary keep=0..1 --match short.csv                   write tank.came
sensitivity bowl --vary x=0..1 --of lod                             did you mean 'load'
sensitivity bowl --vary x=0..1 --budget 100                         too small
calibrate bowl --vary x=0..1                                        there is nothing to match
calibrate bowl --vary x=0..1 --match lod=1                          did you mean 'load'
calibrate bowl --vary x=0..1 --match y=                             --match
calibrate bowl --vary x=0..1 --match y=load                         a result and a number
calibrate bowl --vary x=0..1 --match y=1+-0                         an error must be above 0
calibrate bowl --vary x=0..1 --match x=1                            fixed by parameters
calibrate bowl --vary x=0..1 --match y=3 --budget 30                too small
calibrate bowl --vary x=0..1 --match gone.csv                       gone.csv
calibrate bowl --vary x=0..1 --match shops.csv                      shops.csv:1
calibrate bowl --vary x=0..1 --match series.csv                     sampleEvery = 1.5
calibrate tank --vary keep=0..1 --match between.csv                 between.csv:3:1: error: no interval
calibrate tank --vary keep=0..1 --match late.csv                    outside the run
calibrate tank --vary keep=0..1 --match unknown.csv                 unknown.csv:3:1
calibrate tank --vary keep=0..1 --match words.csv                   words.csv:2:2
"""
FILES = {
    "steady.environment": "Environment { steadyState = Within(y, 0.01) }",
    "series.csv": "time,y\n1.5,3\n3,4\n",
    "between.csv": "time,level\n1,3\n1.5,4\n",
    "short.csv": "time,came\n1,3\n",
    "late.csv": "time,level\n9,3\n",
    "unknown.csv": "statistic,value\nlevel,3\nlevl,4\n",
    "words.csv": "statistic,value\nlevel,high\n",
}
CASES = [line.rsplit("  ", 1) for line in REFUSALS.strip().splitlines()]


@pytest.mark.parametrize(("command", "message"), CASES, ids=[command.strip() for command, _ in CASES])
def test_it_is_refused(project, monkeypatch, command, message):
    project.write(BOWL | SUMS | SHOPS | TANK | FILES)
    monkeypatch.setattr(Simulator, "__init__", lambda *_, **__: pytest.fail("it began to run"))
    verb, world, *rest = shlex.split(command)
    done = project.dtsim(verb, f"{world}.world", *rest, "--out", "out")
    assert (done.exit_code > 0, done.stdout, (project.path / "out").exists()) == (True, "", False)
    assert message in done.stderr


@pytest.mark.parametrize(
    "question",
    [
        "optimize bowl.world --vary n=1..9 --minimize y",
        "optimize bowl.world --vary n=1..9 --vary x=0..4 --minimize y --subject-to load<=2",
        "optimize bowl.world --vary n=1..9 --vary x=0..4 --minimize y --minimize n",
        "optimize sums.world --vary i=1..3 --minimize whole",
        "optimize sums.world --vary a=0..4 --minimize bowl",
        "sensitivity bowl.world --vary n=1..9 --vary x=0..4",
        "sensitivity sums.world --vary a=1..9",
        "calibrate bowl.world --vary n=1..9 --vary x=0..4 --match y=6 --match load=2",
        "calibrate bowl.world --vary n=1..9 --match load=2",
        "calibrate sums.world --vary a=1..9 --match total=5",
    ],
)
def test_the_least_budget_that_is_named_will_do_and_is_kept_to(project, question):
    project.write(BOWL | SUMS)
    least = int(project.dtsim(*question.split(), "--budget", 1).stderr.split("at least ")[1].split()[0])
    assert "too small" in project.dtsim(*question.split(), "--budget", least - 1).stderr
    assert 0 < study(project, *question.split(), "--budget", least)["replications"] <= least

import pytest
from conftest import ROOT
from study_models import BOWL, SHOPS, SUMS, study, vary

import dtsim


def shares(indices, order):
    return [each[order]["mean"] for each in indices.values()]


@pytest.mark.slow
def test_ishigami_s_indices_are_those_of_the_mean_whatever_the_noise():
    found = dtsim.load(ROOT / "validation/deciding/ishigami.world").sensitivity().summary()
    for name, within in (("y", 0.012), ("noisy", 0.018), ("uneven", 0.018)):
        assert shares(found["indices"][name], "first") == pytest.approx([0.3139, 0.4424, 0], abs=within)
        assert shares(found["indices"][name], "total") == pytest.approx([0.5576, 0.4424, 0.2437], abs=within)
    assert found["noise"] == pytest.approx({"y": 0, "noisy": 0.2242, "uneven": 0.1920}, abs=0.01)
    assert "x1 and x3 act partly together" in found["answer"][0]


def test_a_sum_and_its_tornado(project):
    project.write(SUMS)
    found = study(project, "sensitivity", "sums.world", *vary("a=0..1", "b=1..3", "rush=true|false"), "--budget", 1500)
    indices, tornado = found["indices"], found["tornado"]
    assert shares(indices["total"], "first") == pytest.approx([0.2, 0.8, 0], abs=0.02)
    assert shares(indices["price"], "total") == pytest.approx([0, 0, 1], abs=0.02)
    assert [(each["value"], each["mean"]) for each in tornado["total"]["b"]] == [(1, 2), (3, 4)]
    assert "whole does not depend on a, b or rush." in found["answer"] and set(found["noise"].values()) == {0}


def test_a_list_and_cells_go_item_by_item(project):
    project.write(SUMS | SHOPS)
    found = study(project, "sensitivity", "sums.world", *vary("staff=1..2"), "--of", "strain", "--budget", 1500)
    assert shares(found["indices"]["strain"], "total") == pytest.approx([1 / 98, 16 / 98, 81 / 98], abs=0.02)
    subject = "shops[Leeds].profit"
    found = study(
        project, "sensitivity", "shops.world", *vary("shops[*].price=2..5"), "--of", subject, "--budget", 1200
    )
    assert list(found["indices"][subject]) == ["shops[Leeds].price", "shops[São Paulo].price"]
    own, other = (each["total"] for each in found["indices"][subject].values())
    assert (own["mean"], other["mean"]) == (pytest.approx(1, abs=own["halfWidth"]), 0) and own["halfWidth"] < 0.3


def test_rows_with_no_value_are_left_out_of_that_output_alone(project):
    project.write(BOWL)
    arguments = *vary("n=1..8", "x=0..4"), "--of", "trial.rare", "--of", "load", "--budget", 3000
    found = study(project, "sensitivity", "bowl.world", *arguments, warning="trial.rare was missing")
    assert any(line.startswith("trial.rare lacked a value in") for line in found["answer"])
    assert not any(line.startswith("load lacked") for line in found["answer"])
    assert shares(found["indices"]["load"], "total") == pytest.approx([1, 0], abs=0.1)

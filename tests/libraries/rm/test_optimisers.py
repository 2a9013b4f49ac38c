"""The mathematics of revenue management, against published values and brute force."""

import itertools

import numpy as np
import pytest

from dtsim.libraries.rm.optimisers import choice_based, gradient, linear
from dtsim.libraries.rm.optimisers.choice_based import Demand, solve_cdlp
from dtsim.libraries.rm.optimisers.linear import incidence, virtual_classes
from dtsim.rm import booking_limits, emsr_a, emsr_b, solve_dlp

# Talluri and van Ryzin's single leg.
FARES, MEANS, SDS = [1050, 567, 534, 520], [17.3, 45.1, 39.6, 34.0], [5.8, 15.0, 13.2, 11.3]


def test_emsr():
    assert emsr_a(FARES, MEANS, SDS) == pytest.approx([16.717, 38.725, 55.679], abs=1e-3)
    assert emsr_b(FARES, MEANS, SDS) == pytest.approx([16.717, 50.944, 83.155], abs=1e-3)
    assert list(emsr_b(FARES[::-1], MEANS[::-1], SDS[::-1])) == list(emsr_b(FARES, MEANS, SDS))
    assert booking_limits(emsr_b(FARES, MEANS, SDS, capacity=60), 60) == [60, 43, 9, 0]
    assert booking_limits([0, 0.5], 10) == [10, 10, 9]


@pytest.mark.parametrize("rule", [emsr_a, emsr_b])
def test_emsr_at_awkward_values(rule):
    assert list(rule([3, 2, 1], [4, 5, 6], [0, 0, 0])) == [4, 9]
    assert list(rule([2, 2], [4, 5], [1, 1])) == list(rule([3, 1], [0, 5], [0, 1])) == [0]
    for fares, means, sds in itertools.product(
        itertools.product([0, 1, 9], repeat=3), [(0, 0, 0), (0, 7, 1)], [(0, 0, 0), (9, 1, 2)]
    ):
        levels = rule(fares, means, sds, capacity=10)
        assert 0 <= levels[0] <= levels[1] <= 10


def test_dlp():
    legs, capacities = [[0, 1], [0], [1], [1, 2], [2]] * 2, np.array([10, 10, 8])
    fares = np.array([800, 500, 580, 350, 120, 450, 380, 400, 250, 100])
    demands = np.array([6, 4, 5, 4, 3, 15, 14, 8, 11, 5])
    bound, prices, _ = solve_dlp(capacities, fares, demands, legs)
    assert bound == pytest.approx(10_140)
    assert capacities @ prices + demands @ np.maximum(fares - incidence(legs, 3).T @ prices, 0) == pytest.approx(bound)


def test_virtual_classes_are_the_best_cut():
    values, weights = np.random.default_rng(0).uniform(size=(2, 9))

    def spread(classes):
        classes = np.array(classes)
        return (
            weights @ (values - (np.bincount(classes, weights * values) / np.bincount(classes, weights))[classes]) ** 2
        )

    cuts = itertools.combinations(np.sort(values)[:-1], 3)
    assert spread(virtual_classes(values, weights, 4)) == pytest.approx(
        min(spread((values[:, None] <= cut).sum(axis=1)) for cut in cuts)
    )
    assert virtual_classes(np.array([1.0, 5, 1]), np.zeros(3), 8) == [1, 0, 1]


def test_the_gradient_matches_finite_differences():
    pick = np.random.default_rng(1)
    classes, capacities = [[(0, 0)], [(0, 1)], [(0, 2), (1, 1)], [(1, 0)], [(1, 2)]], [30, 25]
    fares, levels = [300, 180, 150, 200, 90], [[0, 6.37, 14.81], [0, 5.23, 9.64]]
    tried = np.zeros((2, 3), bool)
    for _ in range(30):
        path = [(int(pick.integers(1, 4)), [(j, fares[j]) for j in pick.permutation(5)[:3]]) for _ in range(30)]
        revenue, slopes = gradient.revenue_and_gradient(path, capacities, classes, levels)
        tried |= np.array(slopes) != 0
        for leg, level in itertools.product(range(2), (1, 2)):
            moved = [list(own) for own in levels]
            moved[leg][level] += 1e-5
            slope = (gradient.revenue_and_gradient(path, capacities, classes, moved)[0] - revenue) / 1e-5
            assert slopes[leg][level] == pytest.approx(slope, abs=1e-3)
    assert tried[:, 1:].all()


@pytest.mark.parametrize("start", [0.0, 2.0, 10.0])
def test_the_gradient_leaves_levels_that_are_whole_numbers(start):
    path = [(1, [(1, 100)])] * 12 + [(1, [(0, 300)])] * 4
    assert gradient.tune([[0, start]], [10], [[(0, 0)], [(0, 1)]], [path] * 500, 500, [path]) == [[0, 4]]


def logit(units, weights, nothing):
    considered = np.flatnonzero(weights)
    return Demand(considered.tolist(), np.array([units]), np.log([*np.array(weights)[considered], nothing]))


# Three parallel flights, from Bront, Méndez-Díaz and Vulcano.
FLIGHTS = [30, 50, 40], [400, 800, 500, 1000, 300, 600], [[0], [0], [1], [1], [2], [2]]
SEGMENTS = [
    logit(30, (0, 5, 0, 10, 0, 1), 1),
    logit(45, (5, 0, 1, 0, 10, 0), 5),
    logit(60, (10, 8, 6, 4, 3, 1), 5),
    logit(15, (8, 10, 4, 6, 1, 3), 1),
]


def test_the_choice_based_bound_by_enumeration_and_by_integer_programs(monkeypatch):
    rankings = Demand([0, 1, 3, 5], np.array([70.0]), rankings=[(0.5, [0, 1]), (0.3, [3, 0, 2]), (0.1, [2])])
    cases = [SEGMENTS, SEGMENTS[2:3], [rankings, SEGMENTS[1]]]
    enumerated = [solve_cdlp(*FLIGHTS, demands).bound for demands in cases]
    assert enumerated[0] == pytest.approx(79_155.65, abs=0.01)
    monkeypatch.setattr(choice_based, "MOST_ENUMERATED", 0)
    assert [solve_cdlp(*FLIGHTS, demands).bound for demands in cases] == pytest.approx(enumerated, rel=1e-6)


def test_the_bound_lets_the_offer_change_with_time():
    thrifty, flexible = [(1.0, [1])], [(1.0, [1, 0])]

    def bound(first, second):
        demands = [
            Demand([0, 1], np.array(first), rankings=thrifty),
            Demand([0, 1], np.array(second), rankings=flexible),
        ]
        return solve_cdlp([100], [30, 20], [[0], [0]], demands).bound

    assert (bound([10.0, 0], [0, 10.0]), bound([5, 5.0], [5, 5.0])) == pytest.approx((500, 400))


@pytest.mark.parametrize(
    "spoil",
    [
        lambda found: found.update(success=False),
        lambda found: found.update(fun=np.nan),
        lambda found: found.update(fun=0.0, x=found.x * 0),
        lambda found: found.update(fun=found.fun * 2, x=found.x * 2),
        lambda found: found.ineqlin.update(marginals=found.ineqlin.marginals * 0),
    ],
    ids=["gives up", "not a number", "sells nothing", "oversells", "no prices"],
)
def test_a_solver_that_goes_wrong_gives_an_error_and_no_number(monkeypatch, spoil):
    solve = linear.linprog

    def spoilt(*arguments, **options):
        spoil(found := solve(*arguments, **options))
        return found

    monkeypatch.setattr(linear, "linprog", spoilt)
    with pytest.raises(ValueError, match="could not be solved"):
        solve_dlp([10], [300, 100], [4, 20], [[0], [0]])
    with pytest.raises(ValueError, match="could not be solved"):
        solve_cdlp(*FLIGHTS, SEGMENTS)


def test_markets_that_cannot_be_found_are_not_a_bound_of_0(monkeypatch):
    # As in the first releases of SciPy 1.11.
    monkeypatch.setattr(choice_based, "connected_components", lambda *_, **__: (0, np.full(len(SEGMENTS), -9999)))
    with pytest.raises(ValueError, match="could not group the segments"):
        solve_cdlp(*FLIGHTS, SEGMENTS)


def test_extreme_utilities_give_finite_shares():
    offers = np.array([[True, True], [False, True], [False, False]])
    assert Demand([0, 1], np.ones(1), np.array([1000, -1000, -np.inf])).shares(offers).tolist() == [
        [1, 0],
        [0, 1],
        [0, 0],
    ]

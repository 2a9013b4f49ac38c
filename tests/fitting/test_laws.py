"""Fitting laws: the reference problems, each sort of data, and that what is printed draws what was fitted."""

import math
import warnings

import numpy as np
import pytest
from scipy import stats

import dtsim
from dtsim.fitting.laws import families, goodness, likelihood, sample
from dtsim.fitting.laws.sample import Tally


def drawn(law, seed, size=1000):
    return law.ppf(np.random.RandomState(seed).random_sample(size))


def fit(data, *column, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dtsim.ModelWarning)
        return dtsim.fit(data, *column, **options)


def summary(data, *column, **options):
    return fit(data, *column, **options).summary()


def parameters(found, family=None):
    return list(next(x for x in found["fits"] if family in (None, x["family"]))["parameters"].values())


def lognormal(mean, sd):
    variance = math.log1p((sd / mean) ** 2)
    return stats.lognorm(math.sqrt(variance), scale=mean * math.exp(-variance / 2))


@pytest.mark.parametrize(
    ("seed", "law", "family", "values", "aic", "rivals"),
    [
        (1, stats.gamma(2.5, scale=4), "gamma", [2.4685, 4.0348], 6237.00, {"weibull": 7.11}),
        (2, lognormal(10, 8), "lognormal", [9.6692, 7.5188], 6158.02, {"gamma": 93.57}),
        (3, stats.expon(scale=5), "exponential", [5.0123], 5225.79, {"gamma": 0.26, "weibull": 0.50}),
        (4, stats.nbinom(3, 0.3), "negative binomial", [3.0377, 0.2995], 5751.11, {"geometric": 307.32}),
    ],
)
def test_the_reference_fits(seed, law, family, values, aic, rivals):
    found = summary(drawn(law, seed))
    best, *others = found["fits"]
    assert (found["n"], best["family"], found["fitsWell"], found["warnings"]) == (1000, family, True, [])
    assert parameters(found) == pytest.approx(values, abs=1e-4) and best["aic"] == pytest.approx(aic, abs=0.005)
    assert {x["family"]: x["aic"] - best["aic"] for x in others[: len(rivals)]} == pytest.approx(rivals, abs=0.005)


def test_the_reference_censored_sample():
    values = np.minimum(drawn(stats.weibull_min(1.5, scale=10), 5), 12)
    found, naive = summary(values, censored_at=12), summary(values)
    assert (found["censored"], found["fits"][0]["family"], found["warnings"]) == (266, "weibull", [])
    assert parameters(found) == pytest.approx([1.483, 9.931], abs=5e-4)
    assert parameters(naive, "weibull") == pytest.approx([2.035, 8.496], abs=5e-4)
    assert not naive["fitsWell"] and "266 values are exactly 12" in naive["warnings"][1]


def test_the_reference_rounded_sample():
    found = fit(np.round(drawn(stats.expon(scale=2), 6)), counts=False)
    assert (found.expression, found.summary()["roundedTo"], found.summary()["warnings"]) == ("RandomExp(2.023)", 1, [])
    assert "The zeros (216 of them) are kept" in str(found)


def test_censoring_by_a_column_gives_the_exact_estimate():
    ends, limits = drawn(stats.expon(scale=5), 7), drawn(stats.uniform(0, 15), 8)
    found = summary({"wait": np.minimum(ends, limits), "gave up": ends > limits}, censored="gave up")
    assert parameters(found, "exponential") == pytest.approx([np.minimum(ends, limits).sum() / (ends <= limits).sum()])
    assert found["fitsWell"] and found["censored"] == (ends > limits).sum()


def test_a_censored_count_is_that_many_or_more():
    sold = np.minimum(drawn(stats.geom(0.2, loc=-1), 9), 6)
    ended = (sold < 6).sum()
    assert parameters(summary(sold, censored_at=6), "geometric") == pytest.approx([ended / (ended + sold.sum())], 1e-5)


def test_a_tie_goes_to_fewer_parameters():
    # A shape of 1.07 leaves the gamma ahead by about 1, in a sample with no noise.
    best, rival, *_ = summary(
        np.random.RandomState(0).permutation(stats.gamma(1.07).ppf((np.arange(1000) + 0.5) / 1000))
    )["fits"]
    assert best["family"] == "exponential" and 0 < best["aic"] - rival["aic"] < 2


@pytest.mark.slow
def test_every_expression_draws_the_law_that_was_fitted(project):
    """Each is run, and held to its fit's mean and sd, and that to the data's where it is the best."""
    some = np.random.RandomState(10).random_sample(200) < 0.7
    cases = [
        (drawn(stats.beta(2, 4, -3, 8), 11, 200), {"bounds": (-3, 5)}),
        (drawn(stats.gamma(6, scale=2e-7), 12, 200) * some, {}),
        (drawn(stats.binom(12, 0.6), 13, 200), {"trials": 12, "bounds": (0, 12)}),
        (drawn(stats.poisson(9), 14, 200) * some, {}),
        (drawn(stats.nbinom(4, 0.7, 1), 15, 200), {}),
        (drawn(stats.norm(4e17, 1e17), 16, 200), {}),
    ]
    laws = {}
    for values, options in cases:
        found = summary(values, **options)["fits"]
        assert found[0]["mean"] == pytest.approx(values.mean(), abs=values.std() / 10)
        # The others with zeros can have tails too long for a sample's variance to settle.
        laws |= {x["expression"]: x for x in found if x["sd"] < 3 * values.std()}
    mixed = np.append(drawn(stats.norm(5), 17, 300), drawn(stats.norm(25), 18, 300))
    laws[fit(mixed).expression] = {"family": "data", "mean": mixed.mean(), "sd": mixed.std()}
    names = {law["family"] for law in laws.values()}
    assert names >= {
        each.name for each in (*families.POSITIVE, *families.UNBOUNDED, *families.COUNTS, *families.bounded(0, 1))
    }
    assert names >= {"binomial", "gamma with zeros", "poisson with zeros", "poisson from 1", "geometric from 1"}
    outputs = "\n".join(f"x{number} = {call}" for number, call in enumerate(laws))
    project.write({"a.world": f"World {{ Outputs {{ {outputs} }} }}"})
    size = 1000
    results = dtsim.load("a.world").run(replications=size, engine="interpreter")
    for number, (call, law) in enumerate(laws.items()):
        scores = (results[f"x{number}"] - law["mean"]) / law["sd"]
        assert abs(scores.mean()) < 4.5 / math.sqrt(size), call
        assert abs(np.mean(scores**2) - 1) < 4.5 * np.std(scores**2) / math.sqrt(size), call


@pytest.mark.slow
@pytest.mark.parametrize(
    ("law", "options", "start"),
    [
        (stats.uniform(2, 8), {"bounds": np.array([2, 10])}, "Random(2, 10)"),
        (stats.triang(0.25, 2, 8), {"bounds": (2, 10)}, "RandomTriangular(2, "),
        (stats.beta(0.5, 3), {"bounds": (0, 1)}, "RandomBeta("),
        (stats.randint(1, 7), {"bounds": (1, 6)}, "RandomInt(1, 6)"),
        (stats.binom(10, 0.7), {"trials": 10}, "RandomBinomial(10, "),
        (stats.bernoulli(0.3), {}, "RandomBinomial(1, "),
        (stats.geom(0.3), {}, "1 + RandomGeometric("),
        (stats.gumbel_r(-5, 2), {}, "RandomGumbel(-"),
    ],
)
def test_each_law_is_known_by_its_quantiles(law, options, start):
    found = summary(np.random.RandomState(0).permutation(law.ppf((np.arange(600) + 0.5) / 600)), **options)
    assert found["expression"].startswith(start) and found["warnings"] == []
    assert found["fits"][0]["mean"] == pytest.approx(law.mean(), 0.01)


def test_whole_numbers_are_counts_unless_something_says_otherwise():
    small, large = drawn(stats.poisson(6), 19, 100), np.round(drawn(lognormal(200, 300), 20, 500))
    names = ("calls", "calls per hour", "serviceTime")
    assert [summary({name: small})["counts"] for name in names] == [True, True, False]
    assert not summary(large)["counts"] and summary(large, counts=True)["counts"]


def test_true_zeros_get_a_chance_of_their_own():
    values = drawn(stats.gamma(3), 21, 300) * (np.random.RandomState(22).random_sample(300) < 0.6)
    shape, _, scale = stats.gamma.fit(values[values > 0], floc=0)
    assert parameters(summary(values), "gamma with zeros") == pytest.approx([np.mean(values == 0), shape, scale], 1e-4)


def test_a_narrow_law_keeps_the_digits_that_it_needs():
    values = drawn(stats.norm(1e6, 0.01), 23, 200)
    found = summary(values)["fits"][0]
    assert found["family"] == "normal"
    assert float(found["expression"].removeprefix("RandomNorm(").split(",")[0]) == pytest.approx(
        values.mean(), abs=2e-4
    )


def test_a_law_that_can_go_below_the_data_says_so():
    values = np.random.RandomState(0).permutation(stats.norm(4, 1).ppf((np.arange(2000) + 0.5) / 2000))
    assert "For a delay, write Max(0, RandomNorm(4, " in " ".join(str(fit(values)).split())


def test_when_nothing_fits_the_data_are_offered():
    values = np.random.RandomState(0).permutation(
        np.append(drawn(stats.norm(5), 24, 25), drawn(stats.norm(50), 25, 25))
    )
    with pytest.warns(dtsim.ModelWarning, match="no law fits"):
        found = dtsim.fit(values)
    offered = [float(each) for each in found.expression.removeprefix("RandomFrom([").removesuffix("])").split(",")]
    assert offered == pytest.approx(np.sort(values), 1e-5) and found.summary() == summary(values)


@pytest.mark.parametrize(
    ("change", "told"),
    [
        (np.sort, "they are sorted"),
        (lambda x: x + np.roll(x, 1), "correlated with the one before"),
        (lambda x: x + np.roll(x, 7), "correlated with the one 7 rows before"),
        (lambda x: x + np.arange(len(x)) / 100, "the values rise"),
        (lambda x: np.append(x, 9999), "'9999' is far beyond"),
        (lambda x: x[:8], "only 8 values"),
    ],
)
def test_doubts_are_told(change, told):
    assert any(told in each for each in summary(change(drawn(stats.gamma(5), 26, 300)))["warnings"])


def test_two_amounts_are_no_density():
    assert fit([1.5, 2.5, 2.5, 1.5, 2.5]).expression == "RandomFrom([1.5, 1.5, 2.5, 2.5, 2.5])"


def test_a_constant():
    found = summary([2.5] * 9)
    assert (found["expression"], found["fits"][0]["family"], found["fits"][0]["aic"]) == ("2.5", "constant", None)


@pytest.mark.parametrize(
    ("values", "step"),
    [
        ([0.5, 1, 2.5], 0.5),
        ([10, 25, 45], 5),
        ([0.5, 1.5, 4.5], 1),
        ([1234.5 - 1231.2, 0.1 + 0.2, 1], 0.1),
        ([61 / 86400, 270 / 86400, 3599 / 86400], 1 / 86400),
        ([1.123457, 20.5, 300.25], 1e-6),
        ([math.e, math.pi, math.tau], 0),
    ],
)
def test_the_step_of_rounding_is_found(values, step):
    assert sample.step_of(np.sort(values)) == pytest.approx(step)


@pytest.mark.slow
def test_a_long_sample_is_thinned_without_loss():
    values = drawn(lognormal(10, 8), 27, 20_000)
    logs = np.log(values)
    mean = math.exp(logs.mean() + logs.var() / 2)
    found = summary(values)
    assert parameters(found, "lognormal") == pytest.approx([mean, mean * math.sqrt(math.expm1(logs.var()))], 1e-4)
    assert parameters(found, "normal") == pytest.approx([values.mean(), values.std()], 1e-4)


def amounts(values, is_censored=None):
    is_censored = np.zeros(len(values), bool) if is_censored is None else is_censored
    seen = Tally.of(values[~is_censored])
    return sample.of_amounts(seen, Tally.of(values[is_censored]), sample.step_of(seen.values), (), False)


def randomly_censored(random):
    ends, limits = random.exponential(5, 300), random.uniform(0, 15, 300)
    return amounts(np.minimum(ends, limits), ends > limits)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "draw", "is_exact"),
    [
        (families.UNBOUNDED[0], lambda random: amounts(random.normal(size=100)), True),
        (families.POSITIVE[0], lambda random: amounts(np.round(random.exponential(2, 5000))), True),
        (
            families.COUNTS[0],
            lambda random: sample.of_counts(Tally.of(random.poisson(3, 50) * 1.0), Tally.of(np.zeros(0))),
            True,
        ),
        (families.POSITIVE[0], randomly_censored, False),
    ],
)
def test_the_test_of_fit_keeps_its_level(family, draw, is_exact):
    random, trials = np.random.RandomState(28), 200
    with np.errstate(all="ignore"):
        found = np.array([goodness.p_value(likelihood.fitted(family, draw(random))) for _ in range(trials)])
    for level in (0.01, 0.3):
        score = (np.mean(found <= level) - level) / math.sqrt(level * (1 - level) / trials)
        assert score < 4.5 and (score > -4.5 or not is_exact)


@pytest.mark.slow
def test_a_million_sound_rows_raise_no_alarm(project):
    values = np.random.RandomState(29).gamma(2, 3, 10**6)
    project.write({"a.csv": "\n".join(["x", *(f"{each:.3f}" for each in values)])})
    found = summary("a.csv")
    assert (found["n"], found["fits"][0]["family"], found["warnings"]) == (10**6, "gamma", [])
    assert parameters(found) == pytest.approx([2, 3], 0.007)

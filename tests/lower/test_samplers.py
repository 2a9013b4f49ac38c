"""Every sampler against SciPy's distribution, and the streams that they draw from."""

import math

import numpy as np
import pytest
from scipy import stats

import dtsim
from dtsim.core.builder import Builder
from dtsim.core.link import link
from dtsim.core.nodes import INT, STREAM, Function, Global, Local
from dtsim.engines import prepare
from dtsim.lower.runtime.streams import ziggurat_table

DRAWS = 200_000
# About a hundred tests share this, so a right sampler fails the suite for one seed in a thousand.
LEAST_P = 1e-5


def lognormal(mean, sd):
    variance = math.log1p((sd / mean) ** 2)
    return stats.lognorm(math.sqrt(variance), scale=mean * math.exp(-variance / 2))


def truncated(mean, sd, low, high):
    return stats.truncnorm((low - mean) / sd, (high - mean) / sd, mean, sd)


SAMPLERS = {
    "Random()": stats.uniform(),
    "Random(-3, 5)": stats.uniform(-3, 8),
    "Random(own)": stats.uniform(),
    "RandomExp(2.5)": stats.expon(scale=2.5),
    "RandomExp(1e-9, own)": stats.expon(scale=1e-9),
    "RandomNorm(10, 3)": stats.norm(10, 3),
    **{f"RandomGamma({shape}, 2)": stats.gamma(shape, scale=2) for shape in (0.05, 0.5, 0.999, 1, 2.5, 1e6)},
    **{f"RandomBeta({a}, {b})": stats.beta(a, b) for a, b in ((2, 5), (1, 1), (0.5, 0.5), (0.03, 4), (500, 0.7))},
    **{f"RandomLogNorm({mean}, {sd})": lognormal(mean, sd) for mean, sd in ((10, 2), (1, 20))},
    **{f"RandomWeibull({shape}, 3)": stats.weibull_min(shape, scale=3) for shape in (0.3, 1, 7)},
    **{f"RandomTriangular(1, {mode}, 5)": stats.triang((mode - 1) / 4, 1, 4) for mode in (1, 2, 5)},
    **{f"RandomErlang({k}, 6)": stats.erlang(k, scale=6 / k) for k in (1, 3, 400)},
    **{
        f"RandomTruncNorm(10, 2, {low}, {high})".replace("inf", "Infinity"): truncated(10, 2, low, high)
        for low, high in (
            *((-math.inf, math.inf), (9, math.inf), (7, 10.5), (9.5, 12.4), (10.1, math.inf), (10.5, 12), (11, 13)),
            *((-math.inf, 4), (2, 2.3), (70, math.inf), (-50.2, -50)),
        )
    },
    # Plain rejection would never finish these. Their limits are closer than any sample could tell.
    "RandomTruncNorm(-1e9, 1, 0, Infinity, own)": stats.expon(scale=1e-9),
    "RandomTruncNorm(-1e200, 1, 0, 1) * 1e200": stats.expon(),
    "RandomTruncNorm(5, 1, 0, 1e-12)": stats.uniform(0, 1e-12),
    "RandomTruncNorm(0, 1, -1e-12, 1e-12)": stats.uniform(-1e-12, 2e-12),
    "RandomFrom([4, 1, 4, 3])": stats.rv_discrete(values=([1, 3, 4], [0.25, 0.25, 0.5]))(),
    'If(RandomFrom(["a", "b", "c"], own) == "c", 1, 0)': stats.bernoulli(1 / 3),
    "RandomGumbel(1, 2)": stats.gumbel_r(1, 2),
    "RandomInt(-2, 7)": stats.randint(-2, 8),
    "RandomInt(0, 6917529027641081855) % 3": stats.randint(0, 3),
    "RandomInt(-6917529027641081856, 6917529027641081855) % 3": stats.randint(0, 3),
    "RandomInt(-9223372036854775807 - 1, 9223372036854775807) / 2 ^ 63": stats.uniform(-1, 2),
    "If(Chance(0.3), 1, 0)": stats.bernoulli(0.3),
    "RandomIndex([0, 1, 0, 2.5, 0.5, 0])": stats.rv_discrete(values=([1, 3, 4], [0.25, 0.625, 0.125]))(),
    **{f"RandomPoisson({mean})": stats.poisson(mean) for mean in (0.01, 3, 9.99, 10, 17.5, 5000, 10**9)},
    # A sampler whose time grew with the mean would never finish these two.
    "RandomPoisson(1e15)": stats.norm(1e15, 1e15**0.5),
    "RandomBinomial(4000000000000000, 0.5)": stats.norm(2e15, 1e15**0.5),
    **{
        f"RandomBinomial({n}, {p})": stats.binom(n, p)
        for n, p in ((1, 0.5), (19, 0.5), (20, 0.5), (100, 0.97), (60, 0.75), (10**5, 0.3), (10**12, 3e-12))
    },
    **{f"RandomNegBinomial({r}, {p})": stats.nbinom(r, p) for r, p in ((3, 0.4), (0.3, 0.1), (2000, 0.2))},
    **{f"RandomGeometric({p})": stats.geom(p, loc=-1) for p in (0.9, 0.2, 1e-6)},
}
CERTAIN = {
    "Random(2, 2)": 2,
    "RandomInt(4, 4)": 4,
    "RandomExp(0)": 0,
    "RandomExp(Infinity)": math.inf,
    "RandomNorm(3, 0)": 3,
    "RandomLogNorm(3, 0)": 3,
    "RandomTriangular(2, 2, 2)": 2,
    "RandomErlang(2, 0)": 0,
    "RandomTruncNorm(3, 0, 1, 5)": 3,
    "RandomTruncNorm(3, 0, 4, 5)": 4,
    "RandomTruncNorm(3, 1, 7, 7)": 7,
    "RandomTruncNorm(0, 1e-320, 1, 2)": 1,
    "RandomFrom([2.5])": 2.5,
    "RandomPoisson(0)": 0,
    "RandomBinomial(0, 0.5)": 0,
    "RandomBinomial(50, 0)": 0,
    "RandomBinomial(50, 1)": 50,
    "RandomGeometric(1)": 0,
    "RandomNegBinomial(2, 1)": 0,
    "If(Chance(0), 1, 0) + If(Chance(1), 2, 0)": 2,
    "Round(Abs(2 * RandomBeta(1e-300, 1e-300) - 1))": 1,
}
ALL = [*SAMPLERS, *CERTAIN]


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samplers")
    branches = " ".join(f"{number}: {{ [ return {call} ] }}" for number, call in enumerate(ALL))
    (folder / "a.kind").write_text(
        f"""Kind a {{
          Attributes {{ which: integer; draws: integer; own: stream; low: real; high: real }}
          Statistics {{ x: average  below: count  above: count }}
          Functions {{ function draw(): real {{ ask (which) {{ {branches} }} [ return 0 ] }} }}
          Behavior {{ on START {{ for (i in 1 .. draws) {{
            [ let x = draw(); record(x, x) ]
            ask (x < low) {{ yes: {{ [ record(below) ] }} }}
            ask (x > high) {{ yes: {{ [ record(above) ] }} }}
          }} }} }}
        }}"""
    )
    (folder / "a.world").write_text(
        "World { Parameters { which: integer  draws: integer = 1  low: real  high: real }"
        ' "a.kind": 1 instance with { which = which; draws = draws; low = low; high = high } }'
    )
    return dtsim.load(folder / "a.world")


def sample(model, call, size, engine="native", **parameters):
    return model.run(parameters={"which": ALL.index(call), **parameters}, replications=size, engine=engine)


@pytest.mark.parametrize("call", SAMPLERS)
def test_distribution(model, call):
    values, truth = sample(model, call, DRAWS)["a.x"], SAMPLERS[call]
    assert abs(values.mean() - truth.mean()) < 4.5 * truth.std() / math.sqrt(DRAWS)
    shares = np.concatenate(([1e-4, 1e-3], np.linspace(0.01, 0.99, 99), [0.999, 0.9999]))
    edges = np.unique(truth.ppf(shares))
    expected = np.diff([0, *truth.cdf(edges), 1]) * DRAWS
    observed = np.bincount(np.searchsorted(edges, values), minlength=len(expected))
    assert not observed[expected < 1e-6].any()
    possible = expected >= 1e-6
    assert stats.chisquare(observed[possible], expected[possible]).pvalue > LEAST_P


@pytest.mark.parametrize(
    ("call", "share"), [(c, s) for c in ("RandomExp(2.5)", "RandomNorm(10, 3)") for s in (2e-2, 2e-5)]
)
@pytest.mark.slow
def test_the_ziggurats_are_right_far_into_their_tails(model, call, share):
    truth, draws = SAMPLERS[call], 20_000_000
    found = sample(model, call, 1, draws=draws, low=truth.ppf(share), high=truth.isf(share))
    for side in ("a.below", "a.above"):
        assert abs(found[side][0] - draws * share) < 4.5 * math.sqrt(draws * share)


@pytest.mark.parametrize("name", ["Exp", "Norm"])
def test_the_layers_of_a_ziggurat_have_equal_areas(name):
    edges, heights = np.array(ziggurat_table(f"{name}Edge")), np.array(ziggurat_table(f"{name}Height"))
    assert edges[1:-1] * np.diff(heights)[1:] == pytest.approx(edges[0] * heights[1], rel=1e-9)


@pytest.mark.parametrize("call", CERTAIN)
def test_a_sampler_with_no_spread(model, call):
    assert set(sample(model, call, 500)["a.x"]) == {CERTAIN[call]}


def test_the_engines_draw_the_same_bits(model):
    for call in ALL:
        native, interpreted = (sample(model, call, 1, e, draws=400)["a.x"] for e in ("native", "interpreter"))
        assert native.tobytes() == interpreted.tobytes(), call


def test_the_generator_is_sfc64(engine):
    main = Function("main", (Local(INT), Local(INT), Local(INT)), None)
    b, stream = Builder(main), Global(STREAM, "stream")
    b.do("seed", stream, *main.parameters)
    with b.count(1000):
        b.emit(0, b.do("draw", stream, result=INT))
    drawn, state = [], np.array([-5, 2**62 + 1, -(2**63), 1])
    machine = prepare(link(main, 1), engine).machine(state, lambda _, words: drawn.append(words) or 0, 2**16)
    machine.run(*state[:3].tolist())
    reference = np.random.SFC64()
    reference.state = reference.state | {"state": {"state": state.view(np.uint64)}}
    assert (drawn[0].view(np.uint64) == reference.random_raw(1000)).all()


DRAWER = """
    Kind a {
      Attributes { extra: integer; own: stream; other: stream; x: real; y: real; child: real; depth: integer }
      Statistics { x: final of x  y: final of y  child: final of child }
      Behavior {
        on START {
          for (i in 1 .. extra) { [ x = Random(other) ] }
          ask roughly (extra > 1) { }
          [ x = Random(); y = Random(own) ]
          ask (depth == 0) { yes: { [ child = create(a { depth = 1 }).x ] } }
        }
      }
    }"""


def test_a_stream_depends_only_on_the_seed_the_replication_and_whose_it_is(project):
    line = '"a.kind": instances from "rows.csv" as named'
    project.write(
        {
            "a.kind": DRAWER,
            "rows.csv": "name\nLeeds\nYork\n",
            "more.csv": "name,extra\nHull,0\nYork,5\nLeeds,0\n",
            "one.world": f"World {{ {line} }}",
            "two.world": f'World {{ "a.kind": 7 instances as first  {line.replace("rows", "more")} }}',
        }
    )
    one = dtsim.load("one.world").run(replications=3, seed=8)
    two = dtsim.load("two.world").run(replications=3, seed=8, out="logged", log="all")
    reseeded = dtsim.load("one.world").run(replications=3, seed=9)
    names = [f"named[{place}].{statistic}" for place in ("Leeds", "York") for statistic in ("x", "y", "child")]
    assert all((one[name] == two[name]).all() for name in names)
    assert len({value for results in (one, reseeded) for name in names for value in results[name]}) == 36


def test_a_draw_in_anothers_function_comes_from_the_running_instance(project):
    project.write(
        {
            "a.kind": """
                Kind a {
                  Attributes { peer: a; asks: boolean; x: real }
                  Functions { function draw(): real = Random() }
                  Behavior { on START { [ x = If(asks, peer.draw(), Random()) ] } }
                }""",
            "a.world": """
                World { Parameters { asks: boolean }
                        "a.kind": 1 instance as one with { peer = two; asks = asks }  "a.kind": 1 instance as two }""",
        }
    )
    model = dtsim.load("a.world")
    alone, asking = (model.run(parameters={"asks": asks}) for asks in (False, True))
    assert (alone["one.x"], alone["two.x"]) == (asking["one.x"], asking["two.x"])


def test_neighbouring_streams_are_independent(project):
    project.write({"a.kind": DRAWER, "a.world": 'World { "a.kind": 1 instance as p  "a.kind": 1 instance as q }'})
    size = 100_000
    found = dtsim.load("a.world").run(replications=size + 1)
    columns = [found[name][:-1] for name in ("q.x", "q.y", "q.child", "p.child")] + [found["q.x"][1:]]
    assert np.abs(np.corrcoef(columns) - np.eye(5)).max() < 4.5 / math.sqrt(size)


def test_the_numbers_of_a_seed_do_not_change(model):
    """If this must change, the upgrade notes must say so."""
    drawn = [sample(model, call, 1)["a.x"][0] for call in ("Random()", "RandomInt(-2, 7)", "RandomExp(2.5)")]
    assert drawn == pytest.approx([0.31897962828941817, 1, 0.34253941596768556], rel=1e-12)


@pytest.mark.parametrize("share", [0.01, 0.5, 0.95])
def test_a_quantile_is_within_its_stated_error(project, share):
    project.write(
        {
            "a.kind": f"""
                Kind a {{
                  Statistics {{ q: quantile({share}) }}
                  Behavior {{ on START {{ for (i in 1 .. 1500) {{
                    [ let x = RandomLogNorm(1, 5) * If(Chance(0.2), -1, 1); record(q, x); log("x", x) ]
                  }} }} }}
                }}""",
            "rows.csv": "name\np\nq\n",
            "a.world": 'World { "a.kind": instances from "rows.csv" }',
        }
    )
    found = dtsim.load("a.world").run(out="out")["a.q"][0]
    values = [line["values"][0] for line in project.log("out") if "log" in line]
    assert found == pytest.approx(np.quantile(values, share, method="inverted_cdf"), rel=0.004)

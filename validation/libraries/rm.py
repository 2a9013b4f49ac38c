"""The revenue-management cases of validate.py."""

import math
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dtsim import rm
from dtsim.libraries.rm.optimisers.nesting import nests
from validation.rows import ROOT, SEED, Table, computed, run, same, simulated, spread

AIRLINE = ROOT / "worlds/airline"
PAPER, PAPER_SIZE = "published, Bijvank et al.", 1000
INDEPENDENT, INDEPENDENT_SIZE = "independent simulation", 20_000
AIRLINE_SIZE = 50_000
# For each file: the DLP's bound, the published revenue, and the independent simulation's with its standard error.
HUB_AND_SPOKE = {
    "rm_200_4_1.0_4.0.txt": ("21,530.98", "19,367", "19,416", 53),
    "rm_200_4_1.6_8.0.txt": ("30,569.77", "23,573", "24,020", 91),
}
# The decomposition's bound, and its independently simulated revenue with the standard error.
DECOMPOSED = {"rm_200_4_1.0_4.0.txt": ("21,289.44", "20,118", 5), "rm_200_4_1.6_8.0.txt": ("30,306.48", "28,918", 10)}


@contextmanager
def _folder(**tables: list[str]) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as name:
        for table, lines in tables.items():
            Path(name, f"{table}.csv").write_text("\n".join(lines))
        yield Path(name)


def _error(deviation: str | float, size: int) -> float:
    return float(str(deviation).replace(",", "")) / math.sqrt(size)


def airline() -> Table:
    # The mean and standard deviation of revenue, then the loads of AB, AC and CB.
    references = {
        ("davn", INDEPENDENT): ("32,089", "1,279", "0.999", "0.503", "0.503"),
        ("davn", PAPER): ("32,124", "1,292", "0.999", "0.505", "0.505"),
        ("sg", INDEPENDENT): ("38,480", "2,673", "0.913", "0.733", "0.733"),
        ("sg", PAPER): ("38,583", "2,676", "0.917", "0.733", "0.733"),
    }
    # Only the paper gives the loads' standard deviations, so they serve both sources.
    load_deviations = {"davn": (0.0096, 0.076, 0.074), "sg": (0.066, 0.070, 0.069)}
    sizes, names = {INDEPENDENT: INDEPENDENT_SIZE, PAPER: PAPER_SIZE}, {"davn": "DAVN", "sg": "their gradient"}
    limits = {f"limit{leg}": cells["limits"][1] for leg, cells in rm.davn(rm.Network(AIRLINE)).rows.items()}
    theirs = {"limitAB": 32, "limitAC": 58, "limitCB": 57}
    results = {
        scenario: run("worlds/airline.world", parameters=parameters, replications=AIRLINE_SIZE)
        for scenario, parameters in (("davn", limits), ("sg", theirs))
    }
    rows = []
    for (scenario, source), (mean, deviation, *loads) in references.items():
        name, size, revenue = names[scenario], sizes[source], results[scenario]["revenue"]
        rows.append(simulated(f"{name}: revenue", mean, revenue, source, _error(deviation, size)))
        rows.append(spread(f"{name}: its standard deviation", deviation, revenue, source, size))
        for leg, load, its_deviation in zip(("AB", "AC", "CB"), loads, load_deviations[scenario], strict=True):
            sample = results[scenario][f"load{leg}"]
            rows.append(simulated(f"{name}: load of {leg}", load, sample, source, _error(its_deviation, size)))
    gain = 100 * (results["sg"]["revenue"] / results["davn"]["revenue"] - 1)
    for source, mean, deviation in ((INDEPENDENT, "19.9", "7.0"), (PAPER, "20.11", "6.90")):
        rows.append(simulated("paired gain, in %", mean, gain, source, _error(deviation, sizes[source])))
        rows.append(spread("its standard deviation", deviation, gain, source, sizes[source]))
    setting = (
        "The network of Bijvank, L'Ecuyer and Marcotte, under the limits that dtsim's DAVN finds, and under those\n"
        "of their gradient (32, 58, 57). Their Table 4 has 1,000 replications, and the independent one 20,000."
    )
    return Table("The small airline network", setting, rows)


def airline_optimisers() -> Table:
    network, legs = rm.Network(AIRLINE), ("AB", "AC", "CB")
    prices, limits = rm.dlp(network).rows, rm.davn(network).rows
    found = nests(network.outlook, "davn", (0, 0, 0), (0, 0, 0))
    exact = ("180.00", "28.61", "71"), ("0.00", "9.40", "91"), ("0.00", "9.40", "91")
    rows = []
    for leg, nest, (price, level, limit) in zip(legs, found, exact, strict=True):
        rows.append(computed(f"{leg}: DLP's bid price", price, prices[leg]["bidPrice"]))
        rows.append(computed(f"{leg}: DAVN's protection level, before rounding", level, nest.levels[1]))
        rows.append(same(f"{leg}: DAVN's low-fare limit", limit, str(limits[leg]["limits"][1]), PAPER))
    with _folder() as folder:
        rm.stochastic_gradient(network, seed=SEED).write(folder / "tuned.csv")
        parameters = {"folder": str(AIRLINE), "controls": str(folder / "tuned.csv")}
        revenue = run("worlds/network.world", parameters=parameters, replications=AIRLINE_SIZE)["revenue"]
    for mean, source, error in (
        ("38,480", INDEPENDENT, _error(2673, INDEPENDENT_SIZE)),
        ("38,583", PAPER, _error(2676, PAPER_SIZE)),
    ):
        rows.append(simulated("revenue under dtsim's gradient", mean, revenue, source, error))
    setting = "On the same network. The limits that dtsim's gradient finds are held to the revenue of the paper's."
    return Table("DAVN and the stochastic gradient", setting, rows)


def nesting() -> Table:
    tables = {
        "resources": ["name,capacity,classes,prices", "leg,10,H|Y,300|100"],
        "products": ["name,resources,classes", "high,leg,H", "low,leg,Y"],
        # With no deviation, and a stretch of time each, the requests come in a fixed order.
        "segments": [
            "products,arrivals,customers,sd,start,end",
            "high,normalCount,3,0,0,1",
            "low,normalCount,8,0,1,2",
            "high,normalCount,5,0,2,3",
        ],
    }
    rows = []
    for rule, references in {"standard": ("4", "6"), "theft": ("7", "3")}.items():
        with _folder(controls=["resource,kind,limits", f"leg,{rule}Nesting,10|6"], **tables) as folder:
            results = run("worlds/network.world", parameters={"folder": str(folder)}, replications=1)
        for fare, reference in zip(("high", "low"), references, strict=True):
            rows.append(same(f"{rule}: {fare} fares sold", reference, f"{results[f'products[{fare}].sold'][0]:g}"))
    return Table("Nesting", "The limits are 10 and 6. Three high requests come, then eight low, then five high.", rows)


def one_leg() -> Table:
    example = [1050, 567, 534, 520], [17.3, 45.1, 39.6, 34.0], [5.8, 15.0, 13.2, 11.3]
    cases = {
        "EMSR-a": (rm.emsr_a, ("16.717", "38.725", "55.679")),
        "EMSR-b": (rm.emsr_b, ("16.717", "50.944", "83.155")),
    }
    rows = [
        computed(f"{name}: protection level {number}", reference, level)
        for name, (rule, references) in cases.items()
        for number, (reference, level) in enumerate(zip(references, rule(*example), strict=True), 1)
    ]
    setting = (
        "Talluri and van Ryzin's example with four fares. The optimal levels for its normal demands are 16.72, 42.49\n"
        "and 72.71."
    )
    return Table("One leg", setting, rows)


def linear_programs() -> Table:
    fares, demands = [800, 500, 580, 350, 120, 450, 380, 400, 250, 100], [6, 4, 5, 4, 3, 15, 14, 8, 11, 5]
    legs = [[0, 1], [0], [1], [1, 2], [2]] * 2
    solution, less, more = (rm.solve_dlp([10, 10, seats], fares, demands, legs) for seats in (8, 7.5, 8.5))
    first, second, _ = solution.bid_prices.tolist()
    rows = [
        computed("DLP: value", "10,140.00", solution.bound),
        computed("DLP: bid price of leg 1", "380.00", first),
        computed("DLP: bid price of leg 2", "420.00", second),
        # At 8 seats the value has a corner, and leg 3 has no one price. It has on either side.
        computed("DLP: bid price of leg 3, with 7.5 seats", "100.00", less.bid_prices[2]),
        computed("DLP: bid price of leg 3, with 8.5 seats", "0.00", more.bid_prices[2]),
    ]
    products = [f"p{number},leg{number // 2},{fare}" for number, fare in enumerate((400, 800, 500, 1000, 300, 600))]
    segments = [
        "products,choice,weights,noPurchaseWeight,arrivals,end,probability",
        "p1|p3|p5,logit,5|10|1,1,onePerPeriod,300,0.10",
        "p0|p2|p4,logit,5|1|10,5,onePerPeriod,300,0.15",
        "p0|p1|p2|p3|p4|p5,logit,10|8|6|4|3|1,5,onePerPeriod,300,0.20",
        "p0|p1|p2|p3|p4|p5,logit,8|10|4|6|1|3,1,onePerPeriod,300,0.05",
    ]
    resources = ["name,capacity", "leg0,30", "leg1,50", "leg2,40"]
    with _folder(resources=resources, products=["name,resources,price", *products], segments=segments) as folder:
        rows.append(computed("choice-based LP: bound", "79,155.65", rm.cdlp(rm.Network(folder)).bound))
    setting = (
        "The DLP has three legs and ten products. The choice-based problem has three parallel flights and four logit\n"
        "segments, and is from Bront, Méndez-Díaz and Vulcano."
    )
    return Table("Linear programs", setting, rows)


def hub_and_spoke(files: Path) -> Table:
    rows = []
    for file, (bound, published, independent, error) in HUB_AND_SPOKE.items():
        name = f"`{file.removesuffix('.txt')}`"
        with _folder() as folder:
            rm.import_hub_and_spoke(files / file, folder)
            network, (least, mean, its_error) = rm.Network(folder), DECOMPOSED[file]
            controls = rm.decomposition(network)
            earned = rm.compare(network, {"it": controls}, replications=10_000, seed=SEED)["revenue", "it"]
            rows.append(computed(f"{name}: decomposition's bound", least, controls.bound))
            rows.append(simulated(f"{name}: decomposition's revenue", mean, earned, INDEPENDENT, its_error))
            rows.append(computed(f"{name}: DLP bound", bound, rm.dlp(network).bound))
            # Each path solves five programs, and more paths would gain little against the references' own errors.
            revenue = run(str(folder / "network.world"), replications=600)["revenue"]
        rows.append(simulated(f"{name}: DLP's revenue", independent, revenue, INDEPENDENT, error))
        # The published mean has no error beside it. It has a quarter of the paths, and so twice the error.
        rows.append(simulated(f"{name}: DLP's revenue", published, revenue, "published, Topaloglu", 2 * error))
    setting = (
        "Two of Topaloglu's (2009) test problems, under a decomposition that is solved once and a DLP that is solved\n"
        "five times. The DLP's published revenues are means of 100 paths, and its independent ones of 400. His\n"
        "Lagrangian policy earns 20,018 and 28,381."
    )
    return Table("Hub and spoke", setting, rows)


def learning_to_price() -> Table:
    gain = run("validation/learning-to-price.world", replications=100)["gain"]
    # The published mean is of 1,000 runs.
    rows = [simulated("profit gain", "0.849", gain, "published, Calvano et al.", _error(float(gain.std()), 1000))]
    setting = (
        "Two sellers who Q-learn their prices (Calvano, Calzolari, Denicolò and Pastorello, 2020). The gain is 0 at\n"
        "the Nash profit, and 1 at one owner's."
    )
    return Table("Learning to price", setting, rows)


CASES = airline, airline_optimisers, nesting, one_leg, linear_programs, learning_to_price

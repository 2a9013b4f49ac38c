"""The revenue-management cases of validate.py."""

import math
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dtsim import rm
from validation.rows import EXACT, ROOT, SEED, Row, Table, computed, run, same, simulated, spread

AIRLINE = ROOT / "worlds/airline"
PAPER, PAPER_SIZE = "published, Bijvank et al.", 1000
INDEPENDENT, INDEPENDENT_SIZE = "independent simulation", 20_000
AIRLINE_SIZE = 50_000
# For each file: the DLP's bound, the published revenue, and the independent simulation's with its standard error.
HUB_AND_SPOKE = {
    "rm_200_4_1.0_4.0.txt": ("21,530.98", "19,367", "19,416", 53),
    "rm_200_4_1.6_8.0.txt": ("30,569.77", "23,573", "24,020", 91),
}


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
    sizes, names = {INDEPENDENT: INDEPENDENT_SIZE, PAPER: PAPER_SIZE}, {"davn": "DAVN", "sg": "gradient"}
    results = run("worlds/airline.world", "environments/airline.environment", replications=AIRLINE_SIZE)
    rows = []
    for (scenario, source), (mean, deviation, *loads) in references.items():
        name, size, revenue = names[scenario], sizes[source], results["revenue", scenario]
        rows.append(simulated(f"{name}: revenue", mean, revenue, source, _error(deviation, size)))
        rows.append(spread(f"{name}: its standard deviation", deviation, revenue, source, size))
        for leg, load, its_deviation in zip(("AB", "AC", "CB"), loads, load_deviations[scenario], strict=True):
            sample = results[f"load{leg}", scenario]
            rows.append(simulated(f"{name}: load of {leg}", load, sample, source, _error(its_deviation, size)))
    gain = 100 * (results["revenue", "sg"] / results["revenue", "davn"] - 1)
    for source, mean, deviation in ((INDEPENDENT, "19.9", "7.0"), (PAPER, "20.11", "6.90")):
        rows.append(simulated("paired gain, in %", mean, gain, source, _error(deviation, sizes[source])))
        rows.append(spread("its standard deviation", deviation, gain, source, sizes[source]))
    setting = (
        "The network of Bijvank, L'Ecuyer and Marcotte, under their low-fare limits from DAVN (71, 91, 91) and from\n"
        "a stochastic gradient (32, 58, 57). Their Table 4 has 1,000 replications, and the independent one 20,000."
    )
    return Table("The small airline network", setting, rows)


def airline_optimisers() -> Table:
    network, legs = rm.Network(AIRLINE), ("AB", "AC", "CB")
    prices, limits = rm.dlp(network).rows, rm.davn(network).rows
    # `davn` gives only rounded limits, so its last step is repeated here on the virtual classes: fares, then demands.
    # The low class of AC and of CB pools 20 customers at 100 with 20 at 130.
    classes = ([300, 180], [30, 90]), ([200, 115], [10, 40]), ([200, 115], [10, 40])
    exact = ("180.00", "28.61", "71"), ("0.00", "9.40", "91"), ("0.00", "9.40", "91")
    rows = []
    for leg, (fares, means), (price, level, limit) in zip(legs, classes, exact, strict=True):
        rows.append(computed(f"{leg}: DLP's bid price", price, prices[leg]["bidPrice"]))
        protected = rm.emsr_b(fares, means, [math.sqrt(mean) for mean in means], 100)[0]
        rows.append(computed(f"{leg}: EMSR-b's level for the virtual classes", level, protected))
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
        "Talluri and van Ryzin's example with four fares. dtsim does not compute the optimal levels, which are 16.72,\n"
        "42.49 and 72.71."
    )
    return Table("One leg", setting, rows)


def linear_programs() -> Table:
    fares, demands = [800, 500, 580, 350, 120, 450, 380, 400, 250, 100], [6, 4, 5, 4, 3, 15, 14, 8, 11, 5]
    solution = rm.solve_dlp([10, 10, 8], fares, demands, [[0, 1], [0], [1], [1, 2], [2]] * 2)
    first, second, third = solution.bid_prices.tolist()
    rows = [
        computed("DLP: value", "10,140.00", solution.bound),
        computed("DLP: bid price of leg 1", "380.00", first),
        computed("DLP: bid price of leg 2", "420.00", second),
        # Every price in this range is optimal, and which of them comes back is up to the solver.
        Row("DLP: bid price of leg 3", "0 to 100", EXACT, f"{third:.3f}", "none", 0 <= round(third, 6) <= 100),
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
            rows.append(computed(f"{name}: DLP bound", bound, rm.dlp(rm.Network(folder)).bound))
            # Each path solves five programs, and more paths would gain little against the references' own errors.
            revenue = run(str(folder / "network.world"), replications=600)["revenue"]
        rows.append(simulated(f"{name}: revenue", independent, revenue, INDEPENDENT, error))
        # The published mean has no error beside it. It has a quarter of the paths, and so twice the error.
        rows.append(simulated(f"{name}: revenue", published, revenue, "published, Topaloglu", 2 * error))
    setting = (
        "Two of Topaloglu's (2009) test problems, under bid prices from a DLP that is solved five times. The\n"
        "published revenues are means of 100 paths, and the independent ones of 400."
    )
    return Table("Hub and spoke", setting, rows)


CASES = airline, airline_optimisers, nesting, one_leg, linear_programs

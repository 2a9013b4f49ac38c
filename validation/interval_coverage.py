"""How often each sort of 95% interval covers the true mean stay in an M/M/1 queue.

Usage: python coverage.py [TRIALS]     Each trial is a whole experiment, with the seeds 1, 2, ...
"""

import math
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dtsim

WORLD = Path(__file__).with_name("queue.world")
# The replications are long, so that what is measured is the interval and not the bias of a short run.
SHORT, LONG = "warmUp = 100  maxTime = 2100", "warmUp = 2000  maxTime = 22000"
EXPERIMENTS = [
    (0.5, f"replications = 30  {SHORT}"),
    (0.5, f"precision = Within(queue.stay, 0.02)  {SHORT}"),
    (0.5, "steadyState = Within(queue.stay, 0.10)"),
    (0.5, "steadyState = Within(queue.stay, 0.02)"),
    (0.9, f"replications = 30  {LONG}"),
    (0.9, f"precision = Within(queue.stay, 0.05)  {LONG}"),
    (0.9, "steadyState = Within(queue.stay, 0.10)"),
]


def measure(environment: Path, load: float, trials: int) -> str:
    model = dtsim.load(WORLD)

    def trial(seed: int) -> tuple[bool, int]:
        found = model.run(environment, seed=seed, parameters={"load": load}, jobs=1).summary()["scenarios"][0]
        stay = found["statistics"]["queue.stay"]
        return abs(stay["mean"] - 1 / (1 - load)) <= stay["halfWidth"], found["events"]

    with ThreadPoolExecutor(2) as pool:
        covered, events = zip(*pool.map(trial, range(1, trials + 1)), strict=True)
    share = sum(covered) / trials
    error = math.sqrt(share * (1 - share) / trials)
    return f"covered {share:.1%} (standard error {error:.1%}), {sum(events) / trials:,.0f} events a trial"


def main() -> None:
    trials = int(sys.argv[1]) if sys.argv[1:] else 1000
    with tempfile.TemporaryDirectory() as folder:
        environment = Path(folder, "trial.environment")
        for load, settings in EXPERIMENTS:
            environment.write_text(f"Environment {{ {settings} }}")
            print(f"load {load}, {settings}: {measure(environment, load, trials)}", flush=True)


if __name__ == "__main__":
    main()

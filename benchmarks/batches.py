"""What a batch costs beyond its events: two jobs against one, and many short replications against one long.

Usage: python batches.py     Prints the best of three `simulate` times, with the run folder being written.
"""

import tempfile
from pathlib import Path

import dtsim

MODEL = dtsim.load(Path(__file__).with_name("models") / "repair.world")


def best(**settings: int) -> tuple[float, int]:
    times = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as folder:
            summary = MODEL.run(out=folder, log="none", **settings).summary()
        times.append(summary["seconds"]["simulate"])
    return min(times), summary["scenarios"][0]["events"]


def main() -> None:
    one, two = (best(replications=400, max_time=100_000, jobs=jobs)[0] for jobs in (1, 2))
    print(f"400 long replications: {one:.2f} s with one job, {two:.2f} s with two, {one / two:.2f} times as fast")
    many, events = best(replications=100_000, max_time=50, jobs=1)
    single, single_events = best(replications=1, max_time=5_000_000, jobs=1)
    ratio = (many / events) / (single / single_events)
    print(f"100,000 replications of {events // 100_000} events: {many:.2f} s")
    print(f"which is {ratio:.2f} times as long, for each event, as one long run")


if __name__ == "__main__":
    main()

"""Time dtsim beside hand-written C and SimPy on the same workloads, in one run.

Usage: python compare.py [WORKLOAD]...     Needs gcc, SimPy, and dtsim on PATH (or in $DTSIM).
Prints the best of three in-process times and the ratios. Exits 1 if a result is wrong or a ratio misses.
"""

import json
import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
DTSIM = shlex.split(os.environ.get("DTSIM", "dtsim"))
# name: (maxTime, SimPy workload, true result, tolerance, most times C, least times faster than SimPy)
WORKLOADS = {
    "mm1": (1e6, "mm1_deque", 10.0, 0.9, 2.0, 30),
    "repair": (1e6, "repair", 142.963, 1.0, 2.0, 30),
    "rq": (3e5, "rq", 0.99345, 0.01, 2.0, 30),
    "hold": (20, "hold", 2e6, 7000, 2.0, 15),
    "wealth": (100, None, 1e4, 0, 10.0, None),
}


def answer(*command: object) -> dict:
    return json.loads(subprocess.check_output([str(word) for word in command]))


def best_peer(*command: object, runs: int = 3) -> float:
    return min(answer(*command)["seconds"] for _ in range(runs))


def best_dtsim(name: str, max_time: float, scratch: Path) -> tuple[float, float]:
    world = HERE / "models" / f"{name}.world"
    flags = ["--max-time", max_time, "--jobs", 1, "--log", "none", "--json"]
    runs = [answer(*DTSIM, "run", world, *flags, "--out", scratch / f"{name}{i}") for i in range(3)]
    seconds = min(run["seconds"]["simulate"] for run in runs)
    return seconds, runs[0]["scenarios"][0]["statistics"]["result"]["mean"]


def main() -> int:
    misses = []
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        baseline = scratch / "baseline"
        subprocess.check_call(["gcc", "-O2", HERE / "baseline.c", "-o", baseline, "-lm"])
        for name in sys.argv[1:] or WORKLOADS:
            max_time, peer, truth, tolerance, most, least = WORKLOADS[name]
            seconds, result = best_dtsim(name, max_time, scratch)
            over_c = seconds / best_peer(baseline, name)
            line = f"{name}: {seconds:.4f} s, result {result:.6g}, {over_c:.2f}x C's time (at most {most})"
            good = abs(result - truth) <= tolerance and over_c <= most
            if peer:
                gain = best_peer(sys.executable, HERE / "simpy_peer.py", peer, runs=1) / seconds
                line += f", {gain:.0f}x SimPy's speed (at least {least})"
                good = good and gain >= least
            print(line, flush=True)
            if not good:
                misses.append(line)
    print("short: " + "; ".join(misses) if misses else "all ratios hold")
    return bool(misses)


if __name__ == "__main__":
    sys.exit(main())

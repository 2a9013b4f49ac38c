"""What a study gives to Python."""

import copy
from dataclasses import dataclass
from typing import Any

from dtsim.experiment.results.run import Results, Run


@dataclass(frozen=True)
class Finished:
    summary: dict[str, Any]
    run: Run
    environment: str | None  # its text


class Answer:
    """What `Model.optimize`, `sensitivity` and `calibrate` give. Printed, it is the answer in words."""

    def __init__(self, finished: Finished) -> None:
        self._finished = finished

    @property
    def parameters(self) -> dict[str, Any] | None:
        """The setting that was found, ready for `Model.run`. None for a frontier or a sensitivity analysis."""
        best = self._finished.summary.get("best")
        return copy.deepcopy(best["parameters"]) if best else None

    @property
    def results(self) -> Results:
        """The fresh replications, with a scenario for each setting that was measured."""
        return Results(self._finished.run)

    @property
    def environment(self) -> str | None:
        """The text of an environment that runs the answer."""
        return self._finished.environment

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        return copy.deepcopy(self._finished.summary)

    def __str__(self) -> str:
        return "\n  ".join(self._finished.summary["answer"])

    def __repr__(self) -> str:
        return f"<dtsim.Answer: {self._finished.summary['answer'][0]}>"

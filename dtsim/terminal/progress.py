"""A progress bar that appears, on a terminal, once a run has taken a while."""

import sys
import time
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

_SECONDS_BEFORE = 1.0


class ProgressBar:
    def __init__(self) -> None:
        self._due = time.monotonic() + _SECONDS_BEFORE if sys.stderr.isatty() else None
        self._bar: Progress | None = None

    def __enter__(self) -> "ProgressBar":
        return self

    def update(self, done: float, due: int) -> None:
        if self._due is None or time.monotonic() < self._due:
            return
        self._bar = self._bar or _start()
        # With no end time there is no telling how far a replication has got, and the bar only pulses.
        self._bar.update(
            self._bar.task_ids[0], completed=done, total=due if done else None, count=f"{int(done):,} of {due:,}"
        )

    def __exit__(self, *error: object) -> None:
        if self._bar:
            self._bar.stop()


def _start() -> "Progress":
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    columns = (
        BarColumn(),
        TaskProgressColumn(),
        TextColumn("{task.fields[count]} replications"),
        TimeRemainingColumn(),
    )
    bar = Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4)
    bar.add_task("", total=None, count="")
    bar.start()
    return bar

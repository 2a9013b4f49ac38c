"""What a user asked for, on the command line or from Python."""

import os
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from dtsim.model.symbols import Parameter
from dtsim.support import windows

Plain = bool | int | float | str
Value = Plain | list[Plain]
Values = Mapping[Parameter, Value]
Settings = dict[str, int | float]
LogMode = Literal["none", "first", "all"]
# The settings that the command line can override, and their flags.
FLAGS = {"seed": "--seed", "replications": "--replications", "maxTime": "--max-time", "warmUp": "--warm-up"}
FLAGS |= {"timeUnit": "--time-unit", "start": "--start", "dateOrder": "--date-order"}


class Written(str):
    """A parameter's value as typed after --set, still to be read as the parameter's type."""

    __slots__ = ()


@dataclass(frozen=True)
class Variation:
    """What a study runs in place of the environment's scenarios: `points`, which each set some values in the `base`.

    `measures` are more outputs, each with its name and its source.
    """

    base: str | None
    points: Mapping[str, Mapping[str, Value]]
    measures: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Request:
    """All that decides the numbers, beside the files themselves."""

    world: Path
    environment: Path | None = None
    folders: tuple[Path, ...] = ()
    settings: Mapping[str, int | float | str] = field(default_factory=dict)
    parameters: dict[str, object] = field(default_factory=dict)
    log: LogMode = "none"
    only: int | None = None
    scenario: str | None = None
    plugins: tuple[Path, ...] = ()
    functions: Mapping[str, Callable[..., object]] = field(default_factory=dict)
    standard: Path | None = None  # where the standard library was, if this is another machine
    made_by: str | None = None  # what the user typed, if that was not `dtsim run`
    literal: bool = False  # whether it replays a run from before 0.3, with that version's reading of tables and times
    variation: Variation | None = None
    # The numbers that each design drew. A stored run keeps them, as another SciPy might draw others.
    designs: Mapping[str, list[list[float]]] = field(default_factory=dict)

    def command(self, *more: str, verb: str = "run") -> str:
        """The command line that asks for the same, but for `only` and `scenario`."""
        words = ["dtsim", verb, str(self.world), *([str(self.environment)] if self.environment else [])]
        words += [word for folder in self.folders for word in ("--kinds", str(folder))]
        words += [word for plugin in self.plugins for word in ("--plugin", str(plugin))]
        words += [word for name, value in self.settings.items() for word in (FLAGS[name], written(value))]
        words += [word for name, value in self.parameters.items() for word in ("--set", f"{name}={written(value)}")]
        return shell_line([*words, *more])


def shell_line(words: Sequence[str]) -> str:
    return windows.command_line(words) if os.name == "nt" else shlex.join(words)


def written(value: object) -> str:
    """A value as a model would write it, with no quotes round a text."""
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, float):
        return repr(value).removesuffix(".0").replace("inf", "Infinity")
    return "|".join(map(written, value)) if isinstance(value, list) else str(value)

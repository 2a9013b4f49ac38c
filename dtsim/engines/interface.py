"""What the rest of dtsim knows of an engine."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from dtsim.core.nodes import Global

Words = NDArray[np.int64]
# Takes a channel and the next words on it, cut anywhere, and gives the reply to a `flush`.
Host = Callable[[int, Words], int]
CHANNEL_WORDS = 1 << 14


class Machine(Protocol):
    """The state of one running program. Only `interrupt` and `peek` may be called from another thread."""

    inputs: Words  # the program may write here, and so may the host when it is called

    def run(self, *arguments: int) -> None:
        """Call `main`, then hand the host what is left on the channels. The host's exceptions pass through."""

    def interrupt(self) -> None:
        """Make every `poll` fail from now on."""

    def peek(self, variable: Global) -> float:
        """A recent value of a real global, for showing progress."""


class Executable(Protocol):
    """A program made ready to run. It can serve several machines at once."""

    def machine(self, inputs: Words, host: Host, stack_bytes: int) -> Machine:
        """The machine takes `inputs` over, and may move them."""

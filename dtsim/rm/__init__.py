"""Revenue-management optimisers for a folder of tables. docs/revenue.md describes them."""

from dtsim.optimise.emsr import booking_limits, emsr_a, emsr_b
from dtsim.optimise.linear import solve_dlp
from dtsim.rm.comparing import compare
from dtsim.rm.controls import Controls
from dtsim.rm.hub_and_spoke import import_hub_and_spoke
from dtsim.rm.methods import cdlp, davn, dlp, emsr, stochastic_gradient
from dtsim.rm.network import Network

__all__ = [
    "Controls",
    "Network",
    "booking_limits",
    "cdlp",
    "compare",
    "davn",
    "dlp",
    "emsr",
    "emsr_a",
    "emsr_b",
    "import_hub_and_spoke",
    "solve_dlp",
    "stochastic_gradient",
]

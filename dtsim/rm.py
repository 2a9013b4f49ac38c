"""Revenue-management optimisers for a folder of tables. docs/revenue.md describes them."""

from dtsim.libraries.rm.comparing import compare
from dtsim.libraries.rm.controls import Controls
from dtsim.libraries.rm.estimating.driver import estimate
from dtsim.libraries.rm.hub_and_spoke import import_hub_and_spoke
from dtsim.libraries.rm.methods import cdlp, davn, decomposition, dlp, dp, emsr, overbook, price, stochastic_gradient
from dtsim.libraries.rm.network import Network
from dtsim.libraries.rm.optimisers.emsr import booking_limits, emsr_a, emsr_b
from dtsim.libraries.rm.optimisers.linear import solve_dlp
from dtsim.libraries.rm.rivalry import equilibrium

__all__ = [
    "Controls",
    "Network",
    "booking_limits",
    "cdlp",
    "compare",
    "davn",
    "decomposition",
    "dlp",
    "dp",
    "emsr",
    "emsr_a",
    "emsr_b",
    "equilibrium",
    "estimate",
    "import_hub_and_spoke",
    "overbook",
    "price",
    "solve_dlp",
    "stochastic_gradient",
]

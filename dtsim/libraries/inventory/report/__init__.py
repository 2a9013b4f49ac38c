"""The planner's report: takes the run of any model with stocks, and gives the sections that its page opens with.

Every figure is the run's own. A replay adds only where each stock is and how it went over time, and a part that cannot
be made says why in a line.
"""

from dtsim.libraries.inventory.report.sections import lead

__all__ = ["lead"]

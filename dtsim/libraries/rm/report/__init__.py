"""The revenue manager's report: takes the run of any model with resources, and gives the sections that it opens with.

Every figure is the run's own. Replays add only how the controls stand at first and how bookings build up, and a part
that cannot be made says why in a line.
"""

from dtsim.libraries.rm.report.sections import lead

__all__ = ["lead"]

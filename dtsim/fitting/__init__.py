"""Takes a column of data, and gives source that draws the like: a sampler, or a schedule of arrivals.

`reading` gives the column, `laws` or `arrivals` makes a `Finding` of it, and `driver` joins them. No value is left out
in silence, and the same data always give the same finding.
"""

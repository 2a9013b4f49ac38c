"""Takes a column of times, and gives a schedule of the rates at which they came.

`times` reads them, `exposure` says when arrivals could have been seen, `choices` picks the period and the step, and
`answer` writes the source.
"""

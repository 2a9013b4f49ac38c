"""Takes a column of counts or amounts, and ranks the samplers that could have drawn it.

`sample` says what is known of each value, `likelihood` fits one of the `families` to it, `goodness` tests the fit, and
`ranking` picks. `answer` puts it in words, with `doubts` and a `shape` to draw.
"""

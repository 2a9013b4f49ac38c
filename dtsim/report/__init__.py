"""One HTML page for a run folder. It has no script and fetches nothing.

`study` picks what is worth showing, `estimates` and `series` chart it, `tables` and `traffic` lay out the rest, and
`page` fills in the template. `answers` has the pages of the commands that answer one question.
"""

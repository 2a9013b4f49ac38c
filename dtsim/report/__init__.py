"""One HTML page for a run folder. It fetches nothing, and has a script only if there is something to sort or choose.

`study` picks what is worth showing, `estimates` and `series` chart it, `tables` and `traffic` lay out the rest, and
`page` fills in the template. `answers` has the pages of the commands that answer one question, and `libraries` asks
each library for such a page to lead with.
"""

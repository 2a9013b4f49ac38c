"""The small typed language that lowering writes and both engines run.

It knows control flow, arithmetic, records, lists, a calendar of delayed calls and a random generator.
It does not know kinds, events, queries or statistics, and it holds none of a user's text.
"""

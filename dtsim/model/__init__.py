"""The checked model: its symbols, its typed tree, and what can be asked of them.

`check` builds it, and every later layer only reads it. Names are resolved, and each conversion is written out.
"""

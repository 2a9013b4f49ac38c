"""Draws a checked model's trees, with a run's traffic, and the events between its kinds.

`outline` and `messages` say what there is to draw. The other modules each write one format, and are where a user's
text is made harmless for it.
"""

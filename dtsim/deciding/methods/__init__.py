"""The statistics of deciding: from a space of points and a way to run them, to the best, what matters, or what fits.

Nothing here knows of models. Given the same numbers, a method asks for the same points, which is how a study resumes.
"""

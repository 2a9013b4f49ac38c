"""Takes a request and a question, and gives an answer: what to set, what matters, or what fits the data.

A search runs many settings, and keeps only a few numbers of each. What it settles on is then measured by an ordinary
run on other replications, so a study's folder is a run folder with `study.json` added.
"""

"""Says a checked model in the core, once, for both engines.

Takes a World with no errors and gives a Program with its Legend. Queries, inheritance, statistics, the
samplers, building the world and the loop over replications are all written out here. Parameters and tables
are the program's input, so one Program serves every scenario.
"""

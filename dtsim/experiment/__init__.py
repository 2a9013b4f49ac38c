"""Scenarios, replications, stopping rules, intervals and the run folder.

A Request is checked into a Plan, a Simulator turns parts of the plan into Batches, and the runner gathers
those, in a fixed order, into Results.
"""

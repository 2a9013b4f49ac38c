"""Finds the least-cost levels of stock for a chain's tables.

It takes a Chain and an Aim, and gives levels for each stock whose policy it knows. Formulas propose them (`single`,
`line`, `trees`, `allocation`), and the chain's own model corrects those that no formula fits (`lab`, `search`). The
answer depends on the tables, the aim, the effort and the seed, and never on the clock or on the number of jobs.
"""

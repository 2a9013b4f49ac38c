"""Takes an export of sales, and gives the tables of a supply chain, with demand fitted for each stock.

It says each thing that it assumed, and writes nothing unless all is well. Time is in days.
"""

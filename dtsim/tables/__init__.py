"""Takes a CSV file, a workbook or a database, and gives columns of checked values. It never guesses in silence.

Each format is a module that gives a Grid of cells, and `reading` picks among them.
"""

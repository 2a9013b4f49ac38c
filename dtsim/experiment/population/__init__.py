"""Takes tables, and gives each group's instances: their kinds, names and values, with every cell checked."""

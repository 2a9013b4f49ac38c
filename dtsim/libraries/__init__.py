"""The standard libraries. Each is a package here, with its kinds in the folder of that name under `kinds/`.

They are found by looking, and no general layer names one. A package may have `externals.py`, whose FUNCTIONS its
kinds can call; `command.py`, whose `command` joins the command line; and `report`, whose `lead` opens the report of a
model that uses it. Importing the package itself loads nothing.
"""

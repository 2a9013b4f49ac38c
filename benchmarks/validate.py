"""The command that earlier manuals give for `python -m validation`."""

import runpy
import sys
from pathlib import Path

sys.path[0] = str(Path(__file__).resolve().parent.parent)
runpy.run_module("validation", run_name="__main__")

"""The command that earlier manuals give for `python -m validation.interval_coverage`."""

import runpy
import sys
from pathlib import Path

sys.path[0] = str(Path(__file__).resolve().parent.parent)
runpy.run_module("validation.interval_coverage", run_name="__main__")

"""Prints exact and published values beside dtsim's, as the Markdown tables of docs/validation.md.

The exit status is 1 if any of them disagrees.
"""

import argparse
import sys
from functools import partial
from importlib import import_module
from pathlib import Path

from validation.libraries.rm import HUB_AND_SPOKE, hub_and_spoke


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--hub-and-spoke", type=Path, metavar="DIR", help=f"a folder with Topaloglu's {' and '.join(HUB_AND_SPOKE)}"
    )
    folder = parser.parse_args().hub_and_spoke
    libraries = sorted(path.stem for path in Path(__file__).parent.glob("libraries/*.py"))
    cases = [case for name in libraries for case in import_module(f"validation.libraries.{name}").CASES]
    if folder:
        # These come last, so a wrong folder is caught here and not after minutes of work.
        if missing := [name for name in HUB_AND_SPOKE if not (folder / name).is_file()]:
            parser.error(f"'{folder}' has no {' and no '.join(missing)}")
        cases.append(partial(hub_and_spoke, folder))
    verdicts = []
    for case in cases:
        table = case()
        print(table.markdown(), end="\n\n", flush=True)
        verdicts += [row.agrees for row in table.rows]
    if not folder:
        print("The hub-and-spoke rows are left out: dtsim does not ship their files. Give `--hub-and-spoke DIR`.\n")
    print(f"{sum(verdicts)} of {len(verdicts)} values agree.")
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())

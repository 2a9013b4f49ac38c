"""Finds the library's kinds in a world, whatever its groups are called."""

from dtsim.libraries.inventory.chain import LIBRARY
from dtsim.report.study import Study


def groups_of(study: Study, *kinds: str) -> list[str]:
    return study.groups_of(LIBRARY, *kinds)

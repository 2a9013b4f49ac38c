"""Finds the library's kinds in a world, whatever its groups are called."""

from dtsim.libraries.inventory.chain import LIBRARY
from dtsim.model.symbols import Kind
from dtsim.report.study import Study


def kind_called(study: Study, name: str) -> Kind | None:
    return next((each for each in study.world.kinds if (each.library, each.name) == (LIBRARY, name)), None)


def groups_of(study: Study, *kinds: str) -> list[str]:
    """The groups of those kinds, or of ones that extend them, that ever have a member."""
    wanted = [kind for name in kinds if (kind := kind_called(study, name))]
    return [
        name
        for name, group in study.world.groups.items()
        if any(map(group.kind.extends, wanted))
        and not any(f"{name}.{statistic}" in study.of_empty_groups for statistic in group.statistics)
    ]

"""Reads what a comparison left in its run folder. The file may have been edited, so nothing in it is trusted."""

import json
from typing import Any, NamedTuple

from dtsim.libraries.rm.comparing import FINDINGS, WORLD
from dtsim.report.study import Study
from dtsim.support.diagnostics import ModelError
from dtsim.support.files import Files
from dtsim.tables.reading import MAX_TABLE_BYTES


class Opening(NamedTuple):
    """What a resource's control amounts to for the first customer. `classes` are its products', from 1."""

    limits: list[float]
    bid_price: float | None
    prices: dict[str, float]
    classes: dict[str, float]


UNKNOWN = Opening([], None, {}, {})


class Findings(NamedTuple):
    """`openings` and `remarks` are by method. `lack` says why a comparison has none."""

    is_comparison: bool
    bound: float | None
    openings: dict[str, dict[str, Opening]]
    remarks: dict[str, list[str]]
    lack: str = ""


def _number(value: Any) -> float:
    if type(value) not in (int, float) or not abs(value) < 1e100:
        raise ValueError
    return float(value)


def _opening(method: Any, resource: str) -> Opening:
    cells = method["opening"][resource]
    by_product = cells.get("prices", {}), method.get("classes", {}).get(resource, {})
    prices, classes = ({product: _number(x) for product, x in each.items()} for each in by_product)
    bid_price = _number(cells["bidPrice"]) if "bidPrice" in cells else None
    return Opening(list(map(_number, cells.get("limits", ()))), bid_price, prices, classes)


def _texts(given: Any) -> list[str]:
    if not isinstance(given, list) or not all(isinstance(each, str) and each for each in given):
        raise ValueError
    return given


def read(study: Study) -> Findings:
    path, is_comparison = study.stored.folder / FINDINGS, study.stored.plan.request.world.name == WORLD
    if not is_comparison or not path.exists():
        return Findings(is_comparison, None, {}, {}, f"the run folder has no {FINDINGS}" * is_comparison)
    try:
        found = json.loads(Files().read(path, None, MAX_TABLE_BYTES))
        methods = found["methods"].items()
        openings = {name: {leg: _opening(each, leg) for leg in each["opening"]} for name, each in methods}
        remarks = {name: _texts(each["remarks"]) for name, each in methods}
        bound = None if found["bound"] is None else _number(found["bound"])
    except (ModelError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return Findings(True, None, {}, {}, f"{FINDINGS} is damaged")
    if list(openings) != [each.name for each in study.run.scenarios[1:]]:
        return Findings(True, None, {}, {}, f"{FINDINGS} is of another run")
    return Findings(True, bound, openings, remarks)

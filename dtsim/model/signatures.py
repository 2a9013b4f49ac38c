"""The built-in functions and actions: their names, and what they take and give."""

from typing import NamedTuple

from dtsim.model.basic import BOOLEAN, INSTANCE, INTEGER, REAL, TEXT
from dtsim.model.symbols import ListOf, Type


class Signature(NamedTuple):
    arguments: dict[str, Type]
    result: Type


def _of_reals(result: Type, *names: str) -> Signature:
    return Signature(dict.fromkeys(names, REAL), result)


FUNCTIONS = {
    "Now": Signature({}, REAL),
    "MaxTime": Signature({}, REAL),
    "Index": Signature({}, INTEGER),
    "Alive": Signature({"instance": INSTANCE}, BOOLEAN),
    "Name": Signature({"instance": INSTANCE}, TEXT),
    **dict.fromkeys(("Round", "Floor", "Ceil"), _of_reals(INTEGER, "x")),
    **dict.fromkeys(("Sqrt", "Exp", "Log", "Sin", "Cos"), _of_reals(REAL, "x")),
}
SPECIAL = {
    "If": ("condition", "a", "b"),
    "Min": ("a", "b"),
    "Max": ("a", "b"),
    "Abs": ("x",),
    "Size": ("list",),
    "Contains": ("list", "x"),
    "IndexOf": ("list", "x"),
    "Is": ("instance", "kind"),
    "Find": ("kind", "key"),
    "Depth": ("tree",),
    "Given": ("attribute",),
}
ORDERINGS = ("<", "<=", ">", ">=")
COMPARISONS = ("==", "!=", *ORDERINGS)
BREEDERS = {"RandomTree": ("decision",), "Mutate": ("tree",), "Crossover": ("tree", "other")}
QUERIES = {
    "HowMany": ("over", "condition"),
    "Exists": ("over", "condition"),
    "TheOne": ("over", "condition"),
    "Best": ("over", "condition", "score"),
    "Sum": ("over", "condition", "value"),
    "Average": ("over", "condition", "value"),
}
SAMPLERS = {
    "Random": _of_reals(REAL, "low", "high"),
    "RandomInt": Signature({"low": INTEGER, "high": INTEGER}, INTEGER),
    "Chance": _of_reals(BOOLEAN, "p"),
    "RandomNorm": _of_reals(REAL, "mean", "sd"),
    "RandomExp": _of_reals(REAL, "mean"),
    "RandomPoisson": _of_reals(INTEGER, "mean"),
    "RandomBinomial": Signature({"n": INTEGER, "p": REAL}, INTEGER),
    "RandomNegBinomial": _of_reals(INTEGER, "r", "p"),
    "RandomGeometric": _of_reals(INTEGER, "p"),
    "RandomGamma": _of_reals(REAL, "shape", "scale"),
    "RandomBeta": _of_reals(REAL, "a", "b"),
    "RandomLogNorm": _of_reals(REAL, "mean", "sd"),
    "RandomWeibull": _of_reals(REAL, "shape", "scale"),
    "RandomTriangular": _of_reals(REAL, "low", "mode", "high"),
    "RandomGumbel": _of_reals(REAL, "location", "scale"),
    "RandomIndex": Signature({"weights": ListOf(REAL)}, INTEGER),
    "RandomErlang": Signature({"k": INTEGER, "mean": REAL}, REAL),
    "RandomTruncNorm": _of_reals(REAL, "mean", "sd", "low", "high"),
    "RandomFrom": Signature({"list": ListOf(REAL)}, REAL),  # or of any other type
}
# What the samplers are built from. Models cannot see these.
INTRINSICS = {
    "Bits": Signature({}, INTEGER),
    "Between": Signature({"low": INTEGER, "high": INTEGER}, INTEGER),
    **dict.fromkeys(("Log1p", "Whole"), _of_reals(REAL, "x")),
    **dict.fromkeys(("ExpEdge", "NormEdge"), Signature({"layer": INTEGER}, REAL)),
    **dict.fromkeys(("ExpHeight", "NormHeight"), Signature({"layer": INTEGER}, REAL)),
}
# The arguments of each action, and how many of the last are optional.
ACTIONS = {
    "addEvent": (("EVENT { ... }", "delay", "target"), 1),
    "addEventAt": (("EVENT { ... }", "time", "target"), 1),
    "send": (("EVENT { ... }", "target"), 1),
    "cancelEvents": (("EVENT",), 0),
    "create": (("kind { ... }",), 0),
    "remove": ((), 0),
    "wait": (("time",), 0),
    "waitUntil": (("condition",), 0),
    "abort": (("EVENT",), 0),
    "grant": (("request",), 0),
    "preempt": (("request",), 0),
    "stop": ((), 0),
    "reseed": (("stream", "number"), 0),
    "append": (("list", "item"), 0),
    "insert": (("list", "index", "item"), 0),
    "removeAt": (("list", "index"), 0),
    "clear": (("list",), 0),
    "shuffle": (("list",), 0),
    "sortBy": (("list", "key"), 0),
    "record": (("statistic",), 0),
    "log": (('"label"',), 0),
    "check": (("condition", '"message"'), 0),
    "warnIf": (("condition", '"message"'), 0),
}
BUILT_IN = (*FUNCTIONS, *SPECIAL, *QUERIES, *SAMPLERS, *BREEDERS, *ACTIONS)

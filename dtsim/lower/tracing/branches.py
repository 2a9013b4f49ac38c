"""Counts how often each answer of each question is taken.

The counts are the first words of the input, where they outlast a replication. A second copy of them follows, as
they stood after the last replication that finished. That is the one that the host reads.
"""

from dtsim.core.nodes import Expr, const
from dtsim.lower.context import MUTED, Code, input_at, outlined
from dtsim.model import typed


def count(b: Code, question: typed.Question, branch: int) -> None:
    if question in b.legend.first_branch:
        slot = const(b.legend.first_branch[question] + branch)
        step = const(1) - MUTED if question in b.facts.sometimes_muted else const(1)
        b.do("keep", slot, input_at(slot) + step)


def commit(b: Code) -> None:
    _copy(b, const(0), const(b.legend.branch_count))


def roll_back(b: Code) -> None:
    _copy(b, const(b.legend.branch_count), const(0))


@outlined()
def _copy(b: Code, source: Expr, target: Expr) -> None:
    with b.count(b.legend.branch_count) as index:
        b.do("keep", target + index, input_at(source + index))

"""A decision's trees as data: making one, comparing two, and telling the host which are held at the end.

A tree is a list of nodes, each before its `yes` and then its `no`. See symbols.TreeNode.
"""

from functools import reduce
from operator import or_

from dtsim.core.builder import pack
from dtsim.core.nodes import BOOL, FALSE, NULL, REF, TRUE, Expr, const
from dtsim.lower.context import NOTCH, PART, REPLICATION, SIZE, TREE_NODE, Code, outlined
from dtsim.lower.population import member_lists
from dtsim.lower.runtime import hashing, instances
from dtsim.model.symbols import Attribute, Decision


def single(b: Code, part: Expr) -> Expr:
    """A named tree, or one leaf."""
    tree = b.new_list(TREE_NODE)
    b.do("append", tree, pack(part, const(0), const(1)))
    return tree


def no_branch(tree: Expr, question: Expr) -> Expr:
    return question + 1 + tree[question + 1][SIZE]


@outlined(BOOL)
def same(b: Code, first: Expr, second: Expr) -> Expr:
    b.return_if(first.size.ne(second.size), FALSE)
    with b.count(first.size) as at:
        b.return_if(reduce(or_, (first[at][each].ne(second[at][each]) for each in (PART, NOTCH))), FALSE)
    return TRUE


def emit_held(b: Code) -> None:
    for attribute in b.facts.tree_attributes:
        _emit_held(b, attribute)


@outlined()
def _emit_held(b: Code, attribute: Attribute) -> None:
    """Each different tree once, for each group, since a million instances may hold the same few."""
    assert isinstance(attribute.type, Decision)
    entries, place = b.new_list(REF), b.place(attribute.span)
    with member_lists.each(b, b.facts.members_of(attribute.owner)) as instance:
        tree, digest = b.let(instances.attribute(b, instance, attribute)), b.variable(0)
        with b.each(tree) as tree_node:
            b.set(digest, hashing.hash_of(b, (digest, tree_node[PART], tree_node[NOTCH])))
        key = const(b.tag("held", attribute)), b.let(instances.group_of(instance)), digest
        entry = b.variable(hashing.find(b, *key))
        with b.while_(entry.ne(NULL)):
            b.break_if(same(b, tree, instances.attribute(b, hashing.INSTANCE.of(entry), attribute)))
            b.set(digest, hashing.hash_of(b, (digest, const(1))))
            b.set(entry, hashing.find(b, *key))
        with b.if_(entry.eq(NULL)):
            b.set(entry, hashing.add(b, place, *key))
            b.set(hashing.INSTANCE.of(entry), instance)
            b.do("append", entries, entry, place=place)
        b.increase(hashing.NUMBER.of(entry))
    channel = b.channel("trees")
    with b.each(entries) as kept:
        holder = b.let(hashing.INSTANCE.of(kept))
        number = const(b.legend.tree_attributes.number(attribute))
        b.emit(channel, REPLICATION, instances.group_of(holder), number, hashing.NUMBER.of(kept))
        instances.describe(b, channel, instances.attribute(b, holder, attribute), attribute.type)

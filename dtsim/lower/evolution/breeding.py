"""RandomTree, Crossover and Mutate. They only move nodes about, so whatever they give is well typed."""

from dtsim.core.builder import choice, greatest, least, op, pack
from dtsim.core.nodes import BOOL, FALSE, INT, Expr, Lookup, Operand, const
from dtsim.lower.context import NOTCH, PART, SIZE, TREE_NODE, Code, outlined
from dtsim.lower.evolution import decisions
from dtsim.lower.runtime import streams
from dtsim.model.symbols import Decision

# A decision with one leaf and no questions has nothing to change, so the search for a change must end.
_MOST_TRIES = 200
_RETUNE, _REPLACE, _ADD, _DROP = range(4)


def breed(b: Code, name: str, decision: Decision, parents: list[Expr], stream: Expr, place: Expr) -> Expr:
    child, unfolded = b.new_list(TREE_NODE), [_unfolded(b, decision, each, place) for each in parents]
    if name == "RandomTree":
        _grow(b, decision, child, const(decision.depth), stream, place)
    elif name == "Mutate":
        _mutate(b, decision, child, unfolded[0], stream, place)
    else:
        _cross(b, decision, child, unfolded[0], unfolded[1], stream, place)
    return child


def measure(b: Code, name: str, decision: Decision, tree: Expr) -> Expr:
    """Size or Depth."""
    found = b.variable(tree.size if name == "Size" else height(b, tree, const(0)))
    if decision.named:
        with b.if_(tree[0][PART] < len(decision.named)):
            b.set(found, Lookup(INT, tuple(each[name == "Depth"] for each in decision.measures), tree[0][PART]))
    return b.let(found)


def _unfolded(b: Code, decision: Decision, tree: Expr, place: Expr) -> Expr:
    """A named tree as its questions and leaves; any other as it is."""
    if not decision.named:
        return b.let(tree)
    unfolded = b.new_list(TREE_NODE)
    _unfold(b, decision, unfolded, tree, place)
    return unfolded


@outlined()
def _unfold(b: Code, decision: Decision, out: Expr, tree: Expr, place: Expr) -> None:
    case = b.switch(tree[0][PART])
    for number, nodes in enumerate(decision.unfolded):
        with case(number):
            with b.count(len(nodes)) as at:
                b.do(
                    "append", out, pack(*(Lookup(INT, column, at) for column in zip(*nodes, strict=True))), place=place
                )
    with case():
        b.do("copy", out, tree, place=place)


@outlined(INT)
def height(b: Code, tree: Expr, at: Expr) -> Expr:
    """The most questions on a way down from that node."""
    b.return_if(tree[at][SIZE].eq(1), 0)
    return greatest(height(b, tree, at + 1), height(b, tree, decisions.no_branch(tree, at))) + 1


@outlined(INT)
def _depth_of(b: Code, tree: Expr, wanted: Expr) -> Expr:
    """The questions above that node."""
    at, depth = b.variable(0), b.variable(0)
    with b.while_(at < wanted):
        b.set(at, choice(wanted < decisions.no_branch(tree, at), at + 1, decisions.no_branch(tree, at)))
        b.increase(depth)
    return depth


def _below(b: Code, stream: Expr, bound: Operand) -> Expr:
    return _draw(b, stream, bound if isinstance(bound, Expr) else const(bound))


@outlined(INT, "cold")
def _draw(b: Code, stream: Expr, bound: Expr) -> Expr:
    return streams.below(b, stream, bound)


def _notches(decision: Decision, part: Expr) -> Expr:
    return Lookup(INT, tuple(each.threshold.count if each.threshold else 1 for each in decision.parts), part)


def _any_tree_node(b: Code, decision: Decision, parts: range, size: Expr, stream: Expr) -> Expr:
    part = b.let(_below(b, stream, len(parts)) + parts.start)
    return b.let(pack(part, _below(b, stream, _notches(decision, part)), size))


def _resize(b: Code, tree: Expr, at: Expr, size: Expr) -> None:
    b.set(tree[at], pack(tree[at][PART], tree[at][NOTCH], size))


@outlined()
def _grow(b: Code, decision: Decision, out: Expr, room: Expr, stream: Expr, place: Expr) -> None:
    """The root is a question. Below it, each place is a question or a leaf with equal chance, while there is room."""
    if decision.questions:
        with b.if_((room > 0) & (room.eq(decision.depth) | _below(b, stream, 2).eq(0))):
            at = b.let(out.size)
            b.do("append", out, _any_tree_node(b, decision, decision.questions, const(0), stream), place=place)
            with b.count(2):
                _grow(b, decision, out, room - 1, stream, place)
            _resize(b, out, at, out.size - at)
            b.return_()
    b.do("append", out, _any_tree_node(b, decision, decision.leaves, const(1), stream), place=place)


@outlined()
def _append_all(b: Code, out: Expr, tree: Expr, start: Expr, end: Expr, place: Expr) -> None:
    with b.count(end, start) as at:
        b.do("append", out, tree[at], place=place)


@outlined()
def _graft(b: Code, out: Expr, tree: Expr, cut: Expr, donor: Expr, start: Expr, place: Expr) -> None:
    """The tree, with the donor's branch at `start` in place of its own at `cut`."""
    old, new = b.let(tree[cut][SIZE]), b.let(donor[start][SIZE])
    _append_all(b, out, tree, const(0), cut, place)
    with b.count(cut) as at:
        with b.if_(at + out[at][SIZE] > cut):
            _resize(b, out, at, out[at][SIZE] + new - old)
    _append_all(b, out, donor, start, start + new, place)
    _append_all(b, out, tree, cut + old, tree.size, place)


@outlined()
def _cross(b: Code, decision: Decision, out: Expr, first: Expr, second: Expr, stream: Expr, place: Expr) -> None:
    cut = _below(b, stream, first.size)
    room = b.let(const(decision.depth) - _depth_of(b, first, cut))
    # Over half of the nodes are leaves, which always fit.
    with b.while_():
        start = _below(b, stream, second.size)
        with b.if_(height(b, second, start) <= room):
            _graft(b, out, first, cut, second, start, place)
            b.return_()


@outlined()
def _mutate(b: Code, decision: Decision, out: Expr, tree: Expr, stream: Expr, place: Expr) -> None:
    with b.count(_MOST_TRIES):
        cut, branch = _below(b, stream, tree.size), b.new_list(TREE_NODE)
        with b.if_(_changed(b, decision, branch, tree, cut, stream, place)):
            b.do("clear", out)
            _graft(b, out, tree, cut, branch, const(0), place)
            b.return_if(~decisions.same(b, out, tree))
    b.do("copy", out, tree, place=place)


@outlined(BOOL)
def _changed(b: Code, decision: Decision, branch: Expr, tree: Expr, cut: Expr, stream: Expr, place: Expr) -> Expr:
    """Tries one change to the branch at `cut`, and puts what it gives in `branch`."""
    tree_node = b.let(tree[cut])
    end, is_leaf = cut + tree_node[SIZE], tree_node[SIZE].eq(1)
    case = b.switch(_below(b, stream, 4))
    with case(_RETUNE):
        notch = _retuned(b, tree_node[NOTCH], _notches(decision, tree_node[PART]), stream)
        b.do("append", branch, pack(tree_node[PART], notch, tree_node[SIZE]), place=place)
        _append_all(b, branch, tree, cut + 1, end, place)
    with case(_REPLACE):
        with b.if_(is_leaf):
            b.do("append", branch, _any_tree_node(b, decision, decision.leaves, const(1), stream), place=place)
        if decision.questions:
            with b.else_():
                b.do(
                    "append",
                    branch,
                    _any_tree_node(b, decision, decision.questions, tree_node[SIZE], stream),
                    place=place,
                )
                _append_all(b, branch, tree, cut + 1, end, place)
    if decision.questions:
        with case(_ADD):
            b.return_if(_depth_of(b, tree, cut) + height(b, tree, cut) >= decision.depth, FALSE)
            b.do(
                "append",
                branch,
                _any_tree_node(b, decision, decision.questions, tree_node[SIZE] + 2, stream),
                place=place,
            )
            _append_all(b, branch, tree, cut, end, place)
            leaf = _any_tree_node(b, decision, decision.leaves, const(1), stream)
            b.do("insert", branch, choice(_below(b, stream, 2).eq(0), 1, branch.size), leaf, place=place)
    with case(_DROP):
        b.return_if(is_leaf, FALSE)
        kept = b.let(choice(_below(b, stream, 2).eq(0), cut + 1, decisions.no_branch(tree, cut)))
        _append_all(b, branch, tree, kept, kept + tree[kept][SIZE], place)
    return branch.size > 0


def _retuned(b: Code, notch: Expr, count: Expr, stream: Expr) -> Expr:
    """Up or down. The reach is the whole range halved a random number of times, so fine steps are as likely as bold."""
    halvings = b.variable(0)
    with b.while_(op(INT, "shift", count, halvings) > 0):
        b.increase(halvings)
    step = b.let(_below(b, stream, op(INT, "shift", count, _below(b, stream, halvings))) + 1)
    moved = b.let(choice(_below(b, stream, 2).eq(0), notch - step, notch + step))
    return b.let(least(greatest(moved, 0), count - 1))

"""Tunes protection levels under theft nesting, by a stochastic gradient (van Ryzin and Vulcano, 2008).

Seats and requests are treated as fluids, which makes a path's revenue differentiable in the levels.
"""

from collections.abc import Iterable, Sequence

# A customer is the units wanted, and each product that they would buy, best first, with its fare.
Path = Sequence[tuple[float, Sequence[tuple[int, float]]]]
# For each product, the row of levels of each of its resources, with its class there. Class 0 is the highest.
Classes = Sequence[Sequence[tuple[int, int]]]
# For each resource and class, the units that the class may not have. The first is 0.
# If levels change over time, the rows of each stretch follow those of the last, and each has products of its own.
Levels = list[list[float]]

_NOTHING, _NUDGE = 1e-9, 1e-3
_CHECKPOINTS = 10
# The first steps move a level by about this share of its capacity, whatever the fares.
_FIRST_STEP, _HALF_LIFE = 0.085, 200


def revenue_and_gradient(
    path: Path, capacities: Sequence[int], classes: Classes, levels: Levels
) -> tuple[float, Levels]:
    left, revenue, count = list(map(float, capacities)), 0.0, len(capacities)
    sales: list[tuple[bool, int, float, tuple[int, int] | None]] = []
    for wanted, preferences in path:
        is_first = True
        for product, fare in preferences:
            units, limit = wanted, None
            for leg, level in classes[product]:
                if (room := left[leg % count] - levels[leg][level]) < units:
                    units, limit = room, (leg, level)
            if units > _NOTHING:
                for leg, _ in classes[product]:
                    left[leg % count] -= units
                revenue += fare * units
                sales.append((is_first, product, fare, limit))
                is_first, wanted = False, wanted - units
                if limit is None:
                    break
    # Backwards: what one more seat, or one more unit wanted, would have been worth from then on.
    gradient, seat_values, want_value = [[0.0] * len(each) for each in levels], [0.0] * len(left), 0.0
    for is_first, product, fare, limit in reversed(sales):
        margin = fare - want_value
        for leg, _ in classes[product]:
            margin -= seat_values[leg % count]
        if limit is None:
            want_value += margin
        else:
            seat_values[limit[0] % count] += margin
            gradient[limit[0]][limit[1]] -= margin
        if is_first:
            want_value = 0.0
    return revenue, gradient


def _projected(levels: Sequence[float], capacity: int) -> list[float]:
    """The nearest levels that do not fall and lie within the capacity, by pooling adjacent violators."""
    pools: list[tuple[float, int]] = []
    for level in levels[1:]:
        total, count = level, 1
        while pools and pools[-1][0] / pools[-1][1] > total / count:
            earlier, more = pools.pop()
            total, count = total + earlier, count + more
        pools.append((total, count))
    return [0.0, *(min(capacity, max(0.0, total / count)) for total, count in pools for _ in range(count))]


def _nudged(levels: Sequence[float], capacity: int) -> list[float]:
    """At a whole number, as at 0 and at the capacity, a level only ties with a request, and shows no gradient."""
    count = len(levels)
    return [
        max(0.0, min(level + _NUDGE * rank / count, capacity - _NUDGE * (count - rank) / count))
        for rank, level in enumerate(levels)
    ]


def tune(
    start: Levels,
    capacities: Sequence[int],
    classes: Classes,
    training: Iterable[Path],
    steps: int,
    judging: Sequence[Path],
) -> Levels:
    """The best of the whole-number levels met on the way, the start among them, as judged on separate paths."""
    fares = [preferences[0][1] for path in judging for _, preferences in path if preferences]
    typical_fare = sum(fares) / len(fares) if any(fares) else 1.0
    sizes = list(capacities) * (len(start) // len(capacities))
    levels, candidates, recent = start, [start], list[Levels]()
    for step, path in enumerate(training):
        size = _FIRST_STEP * _HALF_LIFE / (step + _HALF_LIFE) / typical_fare
        gradient = revenue_and_gradient(path, capacities, classes, list(map(_nudged, levels, sizes)))[1]
        levels = [
            _projected([level + size * capacity * slope for level, slope in zip(own, slopes, strict=True)], capacity)
            for own, slopes, capacity in zip(levels, gradient, sizes, strict=True)
        ]
        recent.append(levels)
        if len(recent) >= steps / _CHECKPOINTS:
            # The mean of a stretch of steps is far less noisy than its last.
            candidates.append(
                [[sum(each) / len(each) for each in zip(*leg, strict=True)] for leg in zip(*recent, strict=True)]
            )
            recent = []
    rounded = [[[float(int(level + 0.5)) for level in own] for own in each] for each in candidates]
    return max(
        rounded, key=lambda each: sum(revenue_and_gradient(path, capacities, classes, each)[0] for path in judging)
    )

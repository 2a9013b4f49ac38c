"""The calendar once it holds more than a few entries: constant time each, on average, for any smooth spread of times.

A wheel of buckets covers the near future, and one more chain holds all that lies beyond. When its turn comes, a
bucket is sorted into the run by counting. When the wheel is spent, a new one is fitted to a sample of the rest.
This is close to the ladder queue of Tang, Goh and Thng (2005), with one rung.

Whatever does not suit it goes through the heap, so the worst case is a heap's. A bucket's number never falls as
time rises, even with rounding, so no choice here can change the order in which entries come out.
"""

import math
import sys

from dtsim.engines.native import entries, memory
from dtsim.engines.native.entries import BASE, CHAIN_BYTES, HEAP, HEAPED, LENGTH, STORES_END, TIME, TOP, Chain, Entry
from dtsim.engines.native.values import F64, I1, I64, PTR, WORD, Slot, Value, distance, slots, words
from dtsim.engines.native.writer import Writer, helper

# While PENDING is below FEW, every entry is in the run. `refill` is due once TOP is at or below FLOOR.
PENDING, FEW, FLOOR, SEQUENCE = slots("calendar", I64, I64, PTR, I64, start=STORES_END)
# An entry's bucket is (time - ORIGIN) * SCALE, but at most LAST. Those before NEXT have been emptied.
_BUCKETS, _BUCKET_ROOM, _LAST, _NEXT, _ORIGIN, _SCALE, _MOST_HEAPED = slots(
    "wheel", PTR, I64, F64, F64, F64, F64, I64, start=STORES_END + 4 * WORD
)
_FEW, _SAMPLES, _ENTRIES_A_BUCKET, _USUAL_BUCKETS = 32, 16, 16, 1024
_COUNTER = Slot(0, I64, "counter")


def _bucket(w: Writer, number: Value) -> Value:
    return w.state[_BUCKETS] + number.cast("fptosi", I64) * CHAIN_BYTES


def _position(w: Writer, time: Value) -> Value:
    return (time - w.state[_ORIGIN]) * w.state[_SCALE]


def beyond(w: Writer) -> Value:
    return _bucket(w, w.state[_LAST])


@helper(I1, "shared")
def add(w: Writer, *entry: Value) -> None:
    """For when PENDING, which already counts this entry, is above FEW."""
    position = _position(w, entry[0].cast("bitcast", F64))
    with w.if_(w.state[FEW].ne(0) | w.state[BASE].eq(None) | (position < w.state[_NEXT]), rare=True):
        w.return_(_add_near(w, *entry))
    entries.append(w, _bucket(w, w.least(position, w.state[_LAST])), entry)
    w.return_(0)


@helper(I1, "shared")
def _add_near(w: Writer, *entry: Value) -> Value:
    width, is_first = len(entry), w.state[BASE].eq(None)
    entries.reserve(w, width, _FEW)
    with w.if_(is_first):
        w.state[FEW] = _FEW
    with w.else_():
        with w.if_(w.state[FEW].ne(0) | (w.state[HEAPED] > w.state[_MOST_HEAPED])):
            w.return_if(gather(w, width), 1)
            w.return_(add(w, *entry))
    reach = _FEW * width * WORD
    with w.if_(distance(w.state[BASE], w.state[TOP]) > reach):
        with w.if_(entries.before(entries.read(w.state[TOP] - reach, 2), entry)):
            w.state[FLOOR] = w.state[TOP] + 2**40
            w.return_(entries.push(w, *entry))
    entries.insert(w, entry)
    _set_floor(w)
    return w.value(0, I1)


def _set_floor(w: Writer) -> None:
    """While the heap holds anything, its root must be compared with the run's every time."""
    w.state[FLOOR] = w.state[BASE] + w.select(w.state[HEAPED] > 0, 2**40, 0)


@helper(I1, "shared")
def _clear_wheel(w: Writer, last: Value) -> Value:
    """Every bucket must be empty."""
    size = (last + 1) * CHAIN_BYTES
    with w.if_(size > w.state[_BUCKET_ROOM]):
        room = memory.block_size(w, size)
        buckets = memory.enlarge(w, w.state[_BUCKETS], w.state[_BUCKET_ROOM], room)
        w.return_if(buckets.eq(None), 1)
        w.fill_zero(buckets, room)
        w.state[_BUCKETS], w.state[_BUCKET_ROOM] = buckets, room
    w.state[_LAST], w.state[_NEXT], w.state[_SCALE] = last.cast("sitofp", F64), 0, 0
    return w.value(0, I1)


@helper(I1, "shared")
def keep_beyond(w: Writer, width: int, address: Value) -> Value:
    entries.append(w, beyond(w), entries.read(address, width))
    return w.value(0, I1)


@helper(I1, "shared")
def gather(w: Writer, width: int) -> Value:
    """Put every entry beyond a wheel of no buckets. The next `refill` fits a new one."""
    size = width * WORD
    with w.if_(w.state[_BUCKETS].eq(None)):
        w.return_if(_clear_wheel(w, w.value(0)), 1)
    with w.loop():
        w.break_if(w.state[TOP].eq(w.state[BASE]))
        w.state[TOP] -= size
        w.return_if(keep_beyond(w, width, w.state[TOP]), 1)
    with w.count(w.state[HEAPED]) as index:
        w.return_if(keep_beyond(w, width, w.state[HEAP] + index * size), 1)
    with w.count(w.state[_LAST].cast("fptosi", I64)) as number:
        with Chain(w, w.state[_BUCKETS] + number * CHAIN_BYTES, width).each(release=True) as address:
            w.return_if(keep_beyond(w, width, address), 1)
    with w.if_(w.state[_LAST] > 0):
        w.move(w.state[_BUCKETS], beyond(w), CHAIN_BYTES)
        w.fill_zero(beyond(w), CHAIN_BYTES)
    w.state[FEW], w.state[HEAPED], w.state[FLOOR] = 0, 0, w.state[BASE]
    return _clear_wheel(w, w.value(0))


@helper(I1, "shared")
def refill(w: Writer, width: int) -> None:
    """Bring the earliest entry, of which there must be one, to the top of the run."""
    with w.loop():
        with w.if_(w.state[HEAPED] > 0):
            root = entries.read(w.state[HEAP], width)
            with w.if_(entries.before(root, entries.read(w.state[TOP] - width * WORD, 2))):
                entries.reserve(w, width, 1)
                entries.write(w.state[TOP], root)
                w.state[TOP] += width * WORD
                entries.drop_root(w, width)
        _set_floor(w)
        w.return_if(w.state[TOP] > w.state[BASE], 0)
        with w.if_(w.state[_NEXT] >= w.state[_LAST]):
            w.return_if(_fit_wheel(w, width), 1)
        with w.if_(w.state[FEW].eq(0)):
            number = w.state[_NEXT]
            w.state[_NEXT] = number + 1
            with w.if_(_bucket(w, number)[LENGTH] > 0):
                w.return_if(_sort_into_run(w, width, number), 1)
                # If as much again piles up, the wheel no longer fits, and that many entries pay for a new one.
                w.state[_MOST_HEAPED] = w.state[HEAPED] + (w.state[PENDING] >> 1) + _FEW


@helper(I1, "shared")
def _fit_wheel(w: Writer, width: int) -> Value:
    chain = Chain(w, beyond(w), width)
    with w.if_(chain.length <= _FEW // 2):
        entries.reserve(w, width, _FEW)
        with chain.each(release=True) as address:
            entries.insert(w, entries.read(address, width))
        w.state[FEW] = _FEW
        w.return_(0)
    origin, span = _call_graph(w, chain)
    last = w.least(chain.length / _ENTRIES_A_BUCKET + 2, w.greatest(chain.length >> 11, _USUAL_BUCKETS))
    w.return_if(_clear_wheel(w, last), 1)
    w.state[_ORIGIN], w.state[_SCALE] = origin, w.least((w.state[_LAST] - 1) / span, sys.float_info.max)
    with chain.each(release=True) as address:
        bucket = _bucket(w, w.least(_position(w, address[TIME]), w.state[_LAST]))
        entries.append(w, bucket, entries.read(address, width))
    return w.value(0, I1)


def _call_graph(w: Writer, chain: Chain) -> tuple[Value, Value]:
    """The earliest time, and a span from there that takes in most entries but not a long tail."""
    sample, taken = w.stack(words(_SAMPLES)), w.variable(0)
    stride = chain.length / _SAMPLES
    origin, wait = w.variable(w.value(math.inf, F64)), w.variable(stride)

    def sampled(index: Value | int) -> Value:
        return sample + w.value(index) * WORD

    with chain.each(release=False) as address:
        time = address[TIME]
        origin.value = w.least(time, origin.value)
        wait.value -= 1
        with w.if_(wait.value.eq(0) & (taken.value < _SAMPLES), rare=True):
            hole = w.variable(taken.value)
            with w.loop():
                w.break_if(hole.value.eq(0))
                w.break_if(sampled(hole.value - 1)[TIME] <= time)
                sampled(hole.value)[TIME] = sampled(hole.value - 1)[TIME]
                hole.value -= 1
            sampled(hole.value)[TIME] = time
            wait.value, taken.value = stride, taken.value + 1
    middle, latest = (sampled(index)[TIME] - origin.value for index in (_SAMPLES // 2, _SAMPLES - 1))
    return origin.value, w.least(middle * 4, latest)


@helper(I1, "shared")
def _sort_into_run(w: Writer, width: int, number: Value) -> Value:
    """The run must be empty. Counting puts each entry near its place, and keeps ties in their order."""
    chain, size = Chain(w, _bucket(w, number), width), width * WORD
    entries.reserve(w, width, chain.length)
    places, top = chain.length * 2, w.state[BASE] + chain.length * size
    counters = memory.allocate(w, places * WORD)
    w.return_if(counters.eq(None), 1)
    w.fill_zero(counters, places * WORD)

    def counter(address: Value) -> Value:
        place = ((_position(w, address[TIME]) - number) * places.cast("sitofp", F64)).cast("fptosi", I64)
        return counters + w.least(place, places - 1) * WORD

    with chain.each(release=False) as address:
        counter(address)[_COUNTER] += size
    ahead = w.variable(size)
    with w.count(places) as place:
        here = (counters + place * WORD)[_COUNTER]
        (counters + place * WORD)[_COUNTER], ahead.value = ahead.value, ahead.value + here
    with chain.each(release=True) as address:
        own = counter(address)
        entries.write(top - own[_COUNTER], entries.read(address, width))
        own[_COUNTER] += size
    memory.release(w, counters, places * WORD)
    with w.if_(_settle(w, width, top, chain.length * 8 + 2 * _FEW * _FEW)):
        w.state[TOP] = top
        w.return_(0)
    with w.count(chain.length) as index:
        w.return_if(entries.push(w, *entries.read(top - (index + 1) * size, width)), 1)
    return w.value(0, I1)


@helper(I1)
def _settle(w: Writer, width: int, top: Value, moves: Value) -> None:
    """An insertion sort from BASE to `top`. False if it gave up, after so many moves."""
    size, at, left = width * WORD, w.variable(top - width * WORD), w.variable(moves)
    with w.loop():
        w.return_if(at.value <= w.state[BASE], 1)
        at.value -= size
        entry: Entry = entries.read(at.value, width)
        with w.if_(entries.before(entry, entries.read(at.value + size, 2))):
            hole = w.variable(at.value)
            with w.loop():
                entries.write(hole.value, entries.read(hole.value + size, width))
                hole.value, left.value = hole.value + size, left.value - 1
                w.break_if((hole.value + size).eq(top))
                w.break_if(~entries.before(entry, entries.read(hole.value + size, 2)))
            entries.write(hole.value, entry)
            w.return_if(left.value < 0, 0, rare=True)

"""A binary heap whose items can move. Row 0 holds its length; `places` has each item's row."""

from math import inf

from testbed.simulator._rows import Table
from testbed.simulator._state import Event


def earliest(heap: Table[Event]) -> float:
    return heap[1].time if heap[0].item else inf


def schedule(heap: Table[Event], places: Table[int], item: int, time: float) -> None:
    """Add the item, or move it if it is there."""
    row = places[item]
    if not row:
        heap[0].item += 1
        row = heap[0].item
    while row > 1 and heap[row >> 1].time > time:
        _put(heap, places, row, heap[row >> 1].item, heap[row >> 1].time)
        row >>= 1
    length = heap[0].item
    while 2 * row <= length:
        child = 2 * row
        child += heap[min(child + 1, length)].time < heap[child].time
        if heap[child].time >= time:
            break
        _put(heap, places, row, heap[child].item, heap[child].time)
        row = child
    _put(heap, places, row, item, time)


def cancel(heap: Table[Event], places: Table[int], item: int) -> None:
    row = places[item]
    if not row:
        return
    last = heap[heap[0].item]
    heap[0].item -= 1
    places[item] = 0
    if last.item != item:
        places[last.item] = row
        schedule(heap, places, last.item, last.time)


def _put(heap: Table[Event], places: Table[int], row: int, item: int, time: float) -> None:
    heap[row].item = item
    heap[row].time = time
    places[item] = row

"""The optimal partition of a sequence into segments, by dynamic programming (Jackson and others, 2005).

It minimizes the sum of the segments' costs plus a penalty for each segment. A cost here is a function of the sums of
some columns over the segment, so all segments that end at one place are priced in one call.
"""

from collections.abc import Callable

import numpy as np


def partition(columns: np.ndarray, cost: Callable[[np.ndarray], np.ndarray], penalty: float) -> list[int]:
    """The edges of the segments of (length, ...) `columns`, from 0 to the length.

    `cost` takes the (segments, ...) sums of the columns, and returns a number for each segment.
    """
    least = np.zeros(len(columns) + 1)
    starts = np.zeros(len(columns) + 1, int)
    for stop in range(1, len(columns) + 1):
        sums = np.cumsum(columns[:stop][::-1], axis=0)[::-1]  # backwards, so that loud rows cannot swamp quiet ones
        totals = least[:stop] + cost(sums) + penalty
        starts[stop] = np.argmin(totals)
        least[stop] = totals[starts[stop]]
    edges = [len(columns)]
    while edges[-1]:
        edges.append(int(starts[edges[-1]]))
    return edges[::-1]

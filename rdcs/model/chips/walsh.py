"""Walsh functions in sequency order, and the paper's multilevel choice among them."""

import numpy as np

from rdcs.model.chips.randomness import Stream


def level_sizes(interval: int) -> list[int]:
    """The rows in each of the log2(N) levels: 2, 2, 4, ... N/2."""
    return [max(2, 2**level) for level in range(interval.bit_length() - 1)]


def level_counts(interval: int, branches: int) -> list[int]:
    """How many rows each level gives. The levels get equal shares, and a full level passes the rest to the next."""
    sizes = level_sizes(interval)
    counts: list[int] = []
    for level, size in enumerate(sizes, start=1):
        due = (2 * branches * level + len(sizes)) // (2 * len(sizes))
        counts.append(min(size, due - sum(counts)))
    return counts


def walsh_rows(sequencies: np.ndarray, interval: int) -> np.ndarray:
    """The Walsh functions with the given numbers of sign changes, (rows, N) int8."""
    gray = sequencies ^ (sequencies >> 1)
    rows = np.ones((len(sequencies), 1), np.int8)
    for bit in reversed(range(interval.bit_length() - 1)):
        flip = (1 - 2 * ((gray >> bit) & 1)).astype(np.int8)
        rows = np.hstack([rows, rows * flip[:, None]])
    return rows


def scrambled_rows(sequencies: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """The `walsh_rows` with these sequencies, each multiplied by the random signs of its octave."""
    chips = walsh_rows(sequencies, len(signs))
    for first in (2**octave for octave in range(len(signs).bit_length() - 1)):
        inside = (sequencies >= first) & (sequencies < 2 * first)
        chips[inside] *= np.repeat(signs[first : 2 * first], len(signs) // first)
    return chips


def multilevel_rows(stream: Stream, interval: int, branches: int) -> np.ndarray:
    """Draw the sequencies of M rows, uniformly within each level."""
    sizes = level_sizes(interval)
    levels = zip(np.cumsum([0, *sizes[:-1]]), sizes, level_counts(interval, branches), strict=True)
    return np.concatenate([first + stream.subset(size, count) for first, size, count in levels]).astype(np.int32)

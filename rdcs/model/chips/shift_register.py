"""Maximal-length shift-register sequences.

The register shifts left. Its top bit is the output, and the new bit is the XOR of the tapped stages, counted from 1.
So the sequence opens with the state's bits, highest first, and goes on by s[n] = XOR of s[n - tap].
"""

from collections.abc import Iterator, Sequence
from functools import reduce
from operator import xor

import numpy as np


def _power_of_x(exponent: int, taps: Sequence[int]) -> int:
    """x^exponent modulo the register's polynomial, whose bit i says whether s[n + i] counts towards s[n + exponent]."""
    degree = max(taps)
    polynomial = reduce(xor, (1 << degree - tap for tap in taps), 1 << degree)
    power = 1
    for digit in f"{exponent:b}":
        power = int(f"{power:b}", 4) << int(digit)  # over two elements, squaring only spreads the bits
        while power >> degree:
            power ^= polynomial << power.bit_length() - 1 - degree
    return power


def _prime_factors(number: int) -> Iterator[int]:
    factor = 3
    while factor * factor <= number:
        if number % factor:
            factor += 2
        else:
            number //= factor
            yield factor
    yield number


def period(taps: Sequence[int]) -> int:
    return 2 ** max(taps) - 1


def is_maximal(taps: Sequence[int]) -> bool:
    """Whether the register goes through every state but zero, so that it gives an m-sequence."""
    length = period(taps)
    return _power_of_x(length, taps) == 1 and all(_power_of_x(length // p, taps) != 1 for p in _prime_factors(length))


def chips(taps: Sequence[int], state: int, start: int, count: int) -> np.ndarray:
    """`count` chips from chip `start` on, as int8: +1 for a bit of 1, and -1 for a bit of 0."""
    degree = max(taps)
    opening = int(f"{state:0{degree}b}"[::-1], 2)  # s[i] is bit i
    bits = np.zeros(max(count, degree), np.int8)
    bits[:degree] = [(_power_of_x(start + n, taps) & opening).bit_count() % 2 for n in range(degree)]
    known = degree
    while known < count:  # the recurrence also holds with every tap doubled, which gives ever longer runs at once
        scale = 1 << (known // degree).bit_length() - 1
        size = min(scale * min(taps), count - known)
        for tap in taps:
            bits[known : known + size] ^= bits[known - scale * tap :][:size]
        known += size
    return 2 * bits[:count] - 1


def advanced(taps: Sequence[int], state: int, steps: int) -> int:
    """The register's state after so many steps."""
    return int("".join(str(int(chip > 0)) for chip in chips(taps, state, steps, max(taps))), 2)

"""How well a sensing matrix tells tones from their aliases: its mutual coherence on the Fourier basis.

Over one interval of N chips, the complex tones e_k of the frequencies f + k / N are orthogonal. The coherence of two of
them under orthonormal rows Q is |<Q e_j, Q e_k>| / (||Q e_j|| ||Q e_k||). At 1, their measurements are the same up to a
factor. It is found here by probing, at the cost of a few products with Q.
"""

import numpy as np

from rdcs.model.sensing.operators import Operator

# Three levels of coherence matter to the joint method.
STRONG = 0.25  # an alias in the linear estimate can pass for sound
AMBIGUOUS = 0.85  # no measurement contradicts sound at the wrong alias
EXACT = 0.97  # the wrong alias is also as sparse as the right one
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly over the band, and avoid simple fractions


def typical_coherence(rows: Operator, interval: int, count: int) -> float:
    """The median, over `count` tones across the band, of a tone's coherence with its strongest alias."""
    n = np.arange(interval)

    def measured(cycles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        tones = np.exp(2j * np.pi * np.outer(cycles, n)).astype(np.complex64)
        return tones, rows.apply(tones.real.copy()) + 1j * rows.apply(tones.imag.copy())

    cycles = np.arange(1, count + 1) * _GOLDEN % 1
    tones, y = measured(cycles)
    leaks = np.abs(np.fft.fft((rows.adjoint(y.real.copy()) + 1j * rows.adjoint(y.imag.copy())) * tones.conj()))[:, 1:]
    _, aliased = measured(cycles + (1 + leaks.argmax(axis=1)) / interval)
    norms = np.linalg.norm(y, axis=1) * np.linalg.norm(aliased, axis=1)
    return float(np.median(leaks.max(axis=1) / (norms + 1e-9)))

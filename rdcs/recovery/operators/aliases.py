"""How well a sensing matrix tells tones from their aliases: its mutual coherence on the Fourier basis.

Over one interval of N chips, the complex tones e_k of the frequencies f + k / N are orthogonal. The coherence of two of
them under orthonormal rows Q is |<Q e_j, Q e_k>| / (||Q e_j|| ||Q e_k||). At 1, their measurements are the same up to a
factor. It is found here by probing, at the cost of a few products with Q.
"""

from functools import lru_cache

import numpy as np

from rdcs.model.sensing.runs import Runs
from rdcs.recovery.operators.rows import Rows

_PROBES = 48
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly over the band, and avoid simple fractions


@lru_cache(maxsize=2)  # periodic rows are the same for all pieces of a channel
def typical_coherence(rows: Rows, interval: int) -> float:
    """The median, over tones across the band, of a tone's coherence with the alias into which it leaks most."""
    count = len(rows.gains) if isinstance(rows.block, Runs) else _PROBES
    n = np.arange(interval)

    def measured(cycles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        tones = np.exp(2j * np.pi * np.outer(cycles, n))
        return tones, rows.apply(tones.real.copy()) + 1j * rows.apply(tones.imag.copy())

    cycles = np.arange(1, count + 1) * _GOLDEN % 1
    tones, y = measured(cycles)
    leaks = np.abs(np.fft.fft((rows.adjoint(y.real.copy()) + 1j * rows.adjoint(y.imag.copy())) * tones.conj()))[:, 1:]
    _, aliased = measured(cycles + (1 + leaks.argmax(axis=1)) / interval)
    norms = np.linalg.norm(y, axis=1) * np.linalg.norm(aliased, axis=1)
    return float(np.median(leaks.max(axis=1) / (norms + 1e-9)))

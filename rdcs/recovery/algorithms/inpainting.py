"""Gap filling by iteratively reweighted least squares in analysis form, with only the missing samples unknown.

With T a tight Gabor frame, each round minimizes

    sum over all bins of |T x|² / power^0.93

over the missing samples of x. The power is that of the round before, smoothed over neighbouring frames, so a partial
that enters a gap is carried through it (Mokrý and Rajmic, 2020; Siedenburg, Kowalski and Dörfler, 2014). The solver is
conjugate gradients, preconditioned by the same matrix with the weights inverted. Only frames that touch a gap take
part.
"""

import numpy as np

from rdcs.recovery.operators.stft import Stft

_OVERLAP = 4
_STEPS = 25
_EXPONENT = 0.93
_NEXT_BIN = 0.15  # its weight in the smoothing, beside 1 for the bin itself
# The floor under the power in each round, relative to the largest. Gaps at regular places give each partial sidebands,
# and a low floor from the start would take those for sound.
_FLOORS = np.geomspace(1e-2, 1e-10, 6)


def _step(stft: Stft, missing: np.ndarray, spectra: np.ndarray, power: np.ndarray) -> np.ndarray:
    """The change of the (length,) missing samples that minimizes the weighted energy of these spectra."""

    def weighted(samples: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return stft.synthesize(weights * stft.analyze(samples[None]))[0] * missing

    weights = 1 / power
    residual = -stft.synthesize(weights * spectra)[0] * missing
    change = np.zeros_like(residual)
    direction = np.zeros_like(residual)
    rho = 1.0
    for _ in range(_STEPS):
        preconditioned = weighted(residual, power)
        rho, previous = float(residual @ preconditioned), rho
        direction = preconditioned + rho / previous * direction
        image = weighted(direction, weights)
        curvature = float(direction @ image)
        if not (rho > 0 and curvature > 0):
            break
        change += rho / curvature * direction
        residual -= rho / curvature * image
    return change


def inpainted(samples: np.ndarray, missing: np.ndarray, window: int, reach: int) -> np.ndarray:
    """The (length,) samples with the `missing` ones filled in. The power is smoothed over `reach` frames each way."""
    from scipy.ndimage import convolve1d  # which few recoveries need

    start, last = np.flatnonzero(missing)[[0, -1]]
    hop = window // _OVERLAP
    lead = window + reach * hop
    padded = np.pad(samples.astype(float), lead)
    around = padded[start : last + 1 + 2 * lead]
    unknown = missing[start : last + 1]
    wide, narrow = (Stft(window, len(part), _OVERLAP, np.float64) for part in (around, unknown))
    touching = slice(lead // hop, lead // hop + narrow.frames)
    triangle = reach + 1 - np.abs(np.arange(-reach, reach + 1.0))
    for floor in _FLOORS:
        spectra = wide.analyze(around[None])
        power = convolve1d(spectra.real**2 + spectra.imag**2, triangle, axis=1)[:, touching]
        power = convolve1d(power, [_NEXT_BIN, 1, _NEXT_BIN], axis=2)
        if not power.any():
            break
        power = (power / power.max() + floor) ** _EXPONENT
        around[lead:-lead] += _step(narrow, unknown, spectra[:, touching], power)
    return padded[lead:-lead]

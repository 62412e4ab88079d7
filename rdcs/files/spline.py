"""The spline file: t, c and k, such that scipy.interpolate.BSpline(t, c, k) is the model."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from rdcs.common.streams import spans
from rdcs.files.atomic import writing
from rdcs.files.npz import NpzWriter, spool_beside


@contextmanager
def saving_spline(
    path: str | Path, coefficients: Iterable[np.ndarray], degree: int, knots: Callable[[int, int], np.ndarray]
) -> Iterator[Iterator[np.ndarray]]:
    """Pass (channels, time) blocks of coefficients through. The file is complete once the last has passed."""
    with writing(path) as file, spool_beside(path) as spool:

        def passing() -> Iterator[np.ndarray]:
            for block in coefficients:
                spool.append(block.T)
                yield block
            count = spool.shape[0] + degree + 1
            with NpzWriter(file) as archive:
                archive.add("k", degree)
                archive.add_blocks("t", np.dtype(float), (count,), (knots(*part) for part in spans(count, 1 << 18)))
                archive.add_spooled("c", spool)

        yield passing()

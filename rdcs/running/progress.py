"""How a job tells whoever is watching how far it has got."""

import threading
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np

Progress = Callable[[float], None]  # takes the fraction that is done


def watched(blocks: "Iterable[np.ndarray]", frames: float | None, progress: Progress | None) -> "Iterator[np.ndarray]":
    """Pass on (channels, frames) blocks, reporting what fraction of `frames` has gone by."""
    done = 0
    for block in blocks:
        yield block
        done += block.shape[1]
        if progress and frames:
            progress(min(1.0, done / frames))


def accumulating(total: float, progress: Progress | None) -> Callable[[float], None]:
    """Takes amounts of work as they are done, from any thread, and reports what fraction of `total` they add up to."""
    lock = threading.Lock()
    done = 0.0

    def advance(amount: float) -> None:
        nonlocal done
        with lock:
            done += amount
            if progress:
                progress(min(1.0, done / total))

    return advance

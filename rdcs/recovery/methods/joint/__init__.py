"""The joint method: an iterated Wiener estimate whose variances come from a small pretrained network.

See `iteration.py` for the algorithm, and docs/joint.md for its results.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from rdcs.settings.entries import Array, Method
from rdcs.settings.schema import Setting
from rdcs.settings.values import whole

if TYPE_CHECKING:
    from rdcs.recovery.task import Task


def _recover(task: Task) -> Iterator[Array]:
    from rdcs.recovery.by_piece import estimators
    from rdcs.recovery.methods.joint.estimator import Estimator

    return estimators.recover(task, Estimator(task), together=2)


ENTRY = Method(
    name="joint",
    help="an iterated Wiener estimate with a pretrained prior, for the best SNR",
    shared_settings=("filter_form", "tol", "max_iter", "window"),
    settings={
        "rounds": Setting(whole(1, 100), "INT", "Rounds of the joint method. Default: until its estimate settles.")
    },
    recover=_recover,
    removes_offset=True,
    seeks_noise=True,
)

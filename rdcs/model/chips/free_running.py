"""The families of free-running sequences: maximal-length shift registers, and one period of a user's own."""

import numpy as np

from rdcs.common.errors import UsageError
from rdcs.model.chips import shift_register
from rdcs.model.chips.kinds import Arrays, FreeRunning, Key, Owner
from rdcs.model.chips.randomness import Stream

MOST_STAGES = 32


def _draw_registers(stream: Stream, header: Owner, settings: Owner) -> Arrays:
    """Unless a `state` is given for the first mixer, each channel draws one."""
    stages = settings.stages
    if not shift_register.is_maximal(stages):
        raise UsageError(
            f"taps {settings.taps} give no maximal-length sequence; try 7,6 or 15,14 or 16,15,13,4 or 23,18"
        )
    mixers = header.mixers or 1
    period = shift_register.period(stages)
    drawn = 1 + int(stream.uniform(1)[0] * period)
    # The mixers lie far apart on the one sequence, and unevenly, so that no two are ever in step.
    leads = (np.arange(mixers) + np.r_[0, stream.uniform(mixers - 1) / 2]) * period / mixers
    states = [shift_register.advanced(stages, settings.state or drawn, int(lead)) for lead in leads]
    return {"taps": np.array(stages, np.int32), "state": np.array(states if mixers > 1 else states[0], np.int64)}


def _register_keys(header: Owner) -> dict[str, Key]:
    return {
        "taps": Key((None,), "int32", 1, MOST_STAGES),
        "state": Key((header.mixers,) if header.mixers else (), "int64", 1, 2**MOST_STAGES - 1),
    }


def _register_fault(arrays: Arrays) -> str | None:
    stages = arrays["taps"][0].tolist()
    are_distinct = len({*stages}) == len(stages) > 1
    if (arrays["taps"] != stages).any() or not are_distinct or arrays["state"].max() >> max(stages):
        return "taps or state holds impossible values"
    return None if shift_register.is_maximal(stages) else "its taps give no maximal-length sequence"


def _register_period(arrays: Arrays) -> int:
    return shift_register.period(arrays["taps"].tolist())


def _register_chips(arrays: Arrays, start: int, stop: int) -> np.ndarray:
    stages, states = arrays["taps"].tolist(), np.ravel(arrays["state"]).tolist()
    first = start % _register_period(arrays)
    return np.stack([shift_register.chips(stages, state, first, stop - start) for state in states])


def _shifted_registers(arrays: Arrays, phase: int) -> Arrays:
    stages, states = arrays["taps"].tolist(), np.ravel(arrays["state"]).tolist()
    later = [shift_register.advanced(stages, state, phase % _register_period(arrays)) for state in states]
    return arrays | {"state": np.array(later, np.int64).reshape(np.shape(arrays["state"]))}


def _sequence_keys(header: Owner) -> dict[str, Key]:
    return {"sequence": Key((header.mixers, None) if header.mixers else (None,), "int8", -1, 1, nonzero=True)}


def _sequence_chips(arrays: Arrays, start: int, stop: int) -> np.ndarray:
    return np.atleast_2d(arrays["sequence"])[:, np.arange(start, stop) % arrays["sequence"].shape[-1]]


FREE_RUNNING = {
    "lfsr": FreeRunning(
        help="mixers on free-running shift registers",
        settings=("mixers", "taps", "state"),
        draw=_draw_registers,
        keys=_register_keys,
        fault=_register_fault,
        sequence=_register_chips,
        period=_register_period,
        shifted=_shifted_registers,
    ),
    "sequence": FreeRunning(
        help="a free-running sequence from a table",
        keys=_sequence_keys,
        sequence=_sequence_chips,
        period=lambda arrays: arrays["sequence"].shape[-1],
        shifted=lambda arrays, phase: {"sequence": np.roll(arrays["sequence"], -phase, axis=-1)},
    ),
}

"""One or more mixers, each driven by a free-running maximal-length linear-feedback shift register."""

from __future__ import annotations

from typing import TYPE_CHECKING

from rdcs.common.errors import UsageError
from rdcs.settings.entries import Array, Arrays, FreeRunning, Key
from rdcs.settings.schema import HARDWARE, Setting
from rdcs.settings.values import taps, whole

if TYPE_CHECKING:
    from rdcs.model.chips.randomness import Stream
    from rdcs.model.measurements import Header
    from rdcs.settings.options import Acquisition


DEFAULT_TAPS = "15,14"
_MOST_STAGES = 32


def _tap_list(settings: Acquisition) -> list[int]:
    return [*map(int, (settings.value("taps") or DEFAULT_TAPS).split(","))]


def _check(settings: Acquisition) -> None:
    stages = max(_tap_list(settings))
    if (settings.value("state") or 0) >> stages:
        raise UsageError(f"state cannot be {settings.value('state')}; give one of at most {stages} bits")


def _draw(stream: Stream, header: Header, settings: Acquisition) -> Arrays:
    """Unless a `state` is given for the first mixer, each channel draws one."""
    import numpy as np

    from rdcs.model.chips import shift_register

    stages = _tap_list(settings)
    if not shift_register.is_maximal(stages):
        raise UsageError(
            f"taps {settings.value('taps')} give no maximal-length sequence; try 7,6 or 15,14 or 16,15,13,4 or 23,18"
        )
    mixers = header.mixers or 1
    period = shift_register.period(stages)
    drawn = 1 + int(stream.uniform(1)[0] * period)
    # The mixers lie far apart on the one sequence, and unevenly, so that no two are ever in step.
    leads = (np.arange(mixers) + np.r_[0, stream.uniform(mixers - 1) / 2]) * period / mixers
    states = [shift_register.advanced(stages, settings.value("state") or drawn, int(lead)) for lead in leads]
    return {"taps": np.array(stages, np.int32), "state": np.array(states if mixers > 1 else states[0], np.int64)}


def _keys(header: Header) -> dict[str, Key]:
    return {
        "taps": Key((None,), "int32", 1, _MOST_STAGES),
        "state": Key((header.mixers,) if header.mixers else (), "int64", 1, 2**_MOST_STAGES - 1),
    }


def _fault(arrays: Arrays) -> str | None:
    from rdcs.model.chips import shift_register

    stages = arrays["taps"][0].tolist()
    if (
        (arrays["taps"] != stages).any()
        or not len({*stages}) == len(stages) > 1
        or arrays["state"].max() >> max(stages)
    ):
        return "taps or state holds impossible values"
    return None if shift_register.is_maximal(stages) else "its taps give no maximal-length sequence"


def _period(arrays: Arrays) -> int:
    return 2 ** int(arrays["taps"].max()) - 1


def _sequence(arrays: Arrays, start: int, stop: int) -> Array:
    import numpy as np

    from rdcs.model.chips import shift_register

    stages = arrays["taps"].tolist()
    states = np.ravel(arrays["state"]).tolist()
    return np.stack([shift_register.chips(stages, state, start % _period(arrays), stop - start) for state in states])


def _shifted(arrays: Arrays, phase: int) -> Arrays:
    import numpy as np

    from rdcs.model.chips import shift_register

    stages = arrays["taps"].tolist()
    states = np.ravel(arrays["state"]).tolist()
    later = [shift_register.advanced(stages, state, phase % _period(arrays)) for state in states]
    return arrays | {"state": np.array(later, np.int64).reshape(np.shape(arrays["state"]))}


ENTRY = FreeRunning(
    name="lfsr",
    help="mixers on free-running shift registers",
    shared_settings=("mixers",),
    settings={
        "taps": Setting(taps, "A,B,...", "Tapped stages of the lfsr chips' register. Default: 15,14.", HARDWARE),
        "state": Setting(
            whole(1, 2**_MOST_STAGES - 1),
            "INT",
            "First state of that register: 0x7fff. Default: from the seed.",
            HARDWARE,
        ),
    },
    check=_check,
    draw=_draw,
    keys=_keys,
    fault=_fault,
    sequence=_sequence,
    period=_period,
    shifted=_shifted,
    format_version=1,
)

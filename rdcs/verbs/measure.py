"""`measure`: from a recording to its measurements."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from rdcs.acquisition.demodulator import Demodulators
from rdcs.files.audio_in import open_audio
from rdcs.files.measurements import write_measurements
from rdcs.files.names import misnamed_npz
from rdcs.files.tables.pairing import read_chips
from rdcs.model.measurements import Acquired, Measurements, Readings
from rdcs.model.metadata import time_expansion
from rdcs.model.numbers import real_numbers
from rdcs.model.signals.audio import Sound
from rdcs.running.processes import Record
from rdcs.running.progress import Progress
from rdcs.running.threads import Threads, threads
from rdcs.settings.config import config_table, configure, plain_recovery, shipped_name
from rdcs.settings.options import Acquisition, Recovery
from rdcs.verbs.calls import checked_sound, cores, given, public, warn_of
from rdcs.verbs.storing import describe

T = TypeVar("T")
Keep = Callable[[Iterable[Readings], Acquired], T]  # writes a stream of readings to a file, or collects it


@dataclass(frozen=True)
class Measuring:
    """What a call of `measure` asks for, with the table that its settings name."""

    settings: Acquisition
    chips: np.ndarray | None = None  # those of `chips_from`
    stored: Mapping[str, Any] = field(default_factory=dict)  # what the header keeps of the config
    warnings: Sequence[str] = ()
    unstored: Sequence[str] = ()  # the config's settings of the recovery that name code or a table

    @classmethod
    def of(cls, config: str | Path | None, flags: Mapping[str, Any], chips: np.ndarray | None = None) -> "Measuring":
        settings = configure(Acquisition, config, flags if chips is None else {**flags, "chips_from": "chips"})
        warnings = settings.warnings_about(flags)
        if settings.chips_from and chips is None:
            table = read_chips(settings.chips_from)
            chips = table.values
            warnings += [f"{settings.chips_from}: {warning}" for warning in table.warnings]
        recovery = config_table(Recovery, config)
        plain = plain_recovery(recovery)
        unstored = [name for name, value in recovery.items() if value is not None and name not in plain]
        return cls(settings, chips, {"config": shipped_name(config), "recovery": plain or None}, warnings, unstored)


class _Revised(Exception):
    """Ends a pass over a recording that has shown a better value for an unstated setting."""


def _unless_revised(readings: Iterable[Readings], demodulators: Demodulators) -> Iterator[Readings]:
    yield from readings
    if (revision := demodulators.revised())[0]:
        raise _Revised(*revision)


def acquire(
    sound: Sound, call: Measuring, pool: Threads, keep: Keep[T], progress: Progress | None = None
) -> tuple[T, Record]:
    """What `keep` makes of the measurements of a sound, and a record of them.

    The usual values of the unstated settings suit most sound, so those are tried first, at no further cost.
    """
    settings = call.settings
    chosen = []
    while True:
        demodulators = Demodulators(settings, sound, call.chips)
        demodulators.header = replace(demodulators.header, **call.stored)
        try:
            kept = keep(_unless_revised(demodulators.run(pool, progress), demodulators), demodulators)
            break
        except _Revised as revised:
            changes, reason = revised.args
            settings = replace(settings, **changes)
            chosen.append(reason)
    record = describe(demodulators.header, demodulators.design, demodulators.clipped)
    return kept, record | {"chosen": chosen, "warnings": sound.warnings + demodulators.warnings}


def measure_file(
    source: str,
    output: str,
    jobs: int,
    progress: Progress | None,
    call: Measuring,
    sample_rate: int | None,
    keeps_metadata: bool,
) -> Record:
    with open_audio(source, sample_rate) as sound, threads(jobs) as pool:
        slower = time_expansion(sound.metadata())
        sound = sound if keeps_metadata else replace(sound, metadata=dict)
        _, record = acquire(sound, call, pool, partial(write_measurements, output), progress)
    record["warnings"] += misnamed_npz(output)
    if call.unstored:
        names = " and ".join(call.unstored)
        record["warnings"].append(
            f"a file names no code or table, so it lacks the {names}; give reconstruct the config too"
        )
    if slower > 1:
        note = (
            f"it is time-expanded {slower:g} times, so its {sound.sample_rate} Hz stand for "
            f"{sound.sample_rate * slower:.10g} Hz"
        )
        record["notes"] = [f"{note}; rdcs counts all rates and times as the file does"]
    return record


@public(Acquisition)
def measure(
    audio: ArrayLike,
    sample_rate: int,
    /,
    *,
    config: str | Path | None = None,
    jobs: int | None = None,
    interval: int | None = None,
    chips: str | ArrayLike | None = None,
    mixers: int | None = None,
    kernel_degree: int | None = None,
    point_samples: bool | None = None,
    prefilter: int | None = None,
    seed: int | None = None,
    noise: float | str | None = None,
    noise_seed: int | None = None,
    bits: int | None = None,
    quantizer: str | None = None,
    high_pass: float | str | None = None,
    jitter: float | str | None = None,
    gain_error: float | str | None = None,
    offset: float | str | None = None,
    leak: float | str | None = None,
    full_scale: float | str | None = None,
    hold: str | None = None,
    mono: bool | None = None,
    start: float | str | None = None,
    flip_rate: float | str | None = None,
    chips_from: str | Path | None = None,
    bipolar: bool | None = None,
    rate: float | str | None = None,
    ratio: float | str | None = None,
    branches: int | None = None,
    budget: float | str | None = None,
    most_branches: int | None = None,
    duration: float | str | None = None,
    taps: str | Sequence[int] | None = None,
    state: int | None = None,
) -> Measurements:
    """Simulate a bank of random demodulators on a recording, as `rdcs measure` does.

    Each flag of that command is a keyword here. A keyword that is left out takes its value from `config`, and
    otherwise its default. The `header` of the result shows the rate and the quantizer that were chosen.

    Parameters
    ----------
    audio : array_like, shape (frames,) or (frames, channels)
        The samples. Floats have a full scale of 1. Integers are PCM codes that fill their type, such as int16.
    sample_rate : int
        Their rate in Hz.
    config : str or path, optional
        A TOML file of settings, or the name of one that rdcs ships, such as "wildlife".
    jobs : int, optional
        The number of cores to use. Default: all.
    chips : str or array_like, optional
        The name of a chip family. Default: "scrambled". It may also be your own matrix, of shape (M, N) or
        (channels, M, N), or a free-running sequence of ±1 for each mixer.

    Returns
    -------
    Measurements
        M measurements for each interval of N chips and each channel, with the chips that took them.

    Examples
    --------
    >>> import numpy as np
    >>> import rdcs
    >>> tone = 0.5 * np.sin(2 * np.pi * 440 * np.arange(8000) / 8000)
    >>> measurements = rdcs.measure(tone, 8000, interval=256, ratio=0.25)
    >>> measurements.y.shape  # (intervals, channels, M)
    (32, 1, 64)
    """
    flags = given(Acquisition, locals())
    matrix = None if isinstance(chips, str | None) else real_numbers(flags.pop("chips"), "chips")
    call = Measuring.of(config, flags, matrix)
    with cores(jobs) as pool:
        measurements, record = acquire(checked_sound(audio, sample_rate), call, pool, Measurements.collected)
    warn_of([*call.warnings, *record["warnings"]])
    return measurements

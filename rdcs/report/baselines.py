"""The versions of a report that need no recovery: plain downsampling, the best single band, and a codec."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rdcs.common.quoting import command_line
from rdcs.evaluation.baseline import Downsampling, best_band, cutoff_hz
from rdcs.files.opus import relabelled_rate, through_opus
from rdcs.model.measurements import Header

_BAND_LEAD = 1.12  # of the errors' energies; with less, the best band sounds like plain downsampling


class Baseline(NamedTuple):
    name: str
    audio: np.ndarray  # (channels, frames)
    command: str  # that makes nearly the same


def baselines(original: np.ndarray, header: Header, source: str, suffix: str) -> Iterator[Baseline]:
    rate = header.sample_rate
    cut = ["-ss", f"{header.start or 0:.10g}", "-t", f"{header.seconds:g}", "-i", source]
    cut += ["-ac", "1"] if header.mono else []

    def by_ffmpeg(*options: str) -> str:
        return f"{command_line(['ffmpeg', *cut, *options])}  # nearly"

    cutoff = cutoff_hz(header)
    low = Downsampling(cutoff / rate).whole(original)
    twice = ",".join(f"aresample={hertz}:filter_size=512:cutoff=1" for hertz in (round(2 * cutoff), rate))
    yield Baseline("Plain downsampling", low, by_ffmpeg("-af", twice, f"downsampled{suffix}.wav"))

    band, edge = best_band(original, cutoff / rate)
    if edge and np.sum((original - low) ** 2) > _BAND_LEAD * np.sum((original - band) ** 2):
        gains = f"firequalizer=zero_phase=on:gain='if(between(f,{edge * rate:.0f},{edge * rate + cutoff:.0f}),0,-200)'"
        yield Baseline("Best single band", band, by_ffmpeg("-af", gains, f"band{suffix}.wav"))

    if header.bits and (decoded := through_opus(original, rate, header.bits_per_second)) is not None:
        bit_rate = round(header.bits_per_second * header.channels * relabelled_rate(rate) / rate)
        options = "-af", f"asetrate={relabelled_rate(rate)}", "-b:a", str(bit_rate), f"codec{suffix}.opus"
        yield Baseline("Opus at equal bytes", decoded, by_ffmpeg(*options))

"""The baselines: what plain converters keep at as many measurements a second, and a codec at as many bits.

Each is one row of `BASELINES`, from which `compare`, `report` and `sweep` take it. The plain converters have the
device's high-pass, noise and quantizer.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from rdcs.evaluation.converters import (
    BIT_RATES,
    Converters,
    TooFewBytes,
    best_band,
    best_split,
    relabelled_rate,
    split,
    through_opus,
)
from rdcs.evaluation.scoring import Judge
from rdcs.model.measurements import Header
from rdcs.model.signals.audio import Sound
from rdcs.running.processes import Record
from rdcs.settings.options import Converter


class Brief(NamedTuple):
    """What a baseline is to keep, of which device it has the converter, and how many samples it takes in a second."""

    sound: Sound
    header: Header
    per_second: float

    @property
    def width(self) -> float:
        """The band of such a converter, in cycles a frame."""
        return min(self.per_second / 2 / self.sound.sample_rate, 0.5)

    def heard(self) -> Iterable[np.ndarray]:
        return self.header.filtered(self.sound.blocks(), self.sound.sample_rate)


class Rendition(NamedTuple):
    blocks: Iterable[np.ndarray]
    options: tuple[str, ...]  # with which ffmpeg makes nearly the same
    suffix: str = ".wav"


class Baseline(NamedTuple):
    label: str
    prefix: str  # of its own keys, and of its columns in a sweep
    make: Callable[[Brief], Rendition]
    is_stereo: bool = False
    in_hindsight: bool = False  # whether it is fitted to the recording, as no real converter could be
    is_codec: bool = False

    def suits(self, brief: Brief) -> bool:
        """A repaired recording has no baseline, since no measurement was spared."""
        if brief.header.chips == "recording" or (self.is_codec and not brief.header.bits):
            return False
        return brief.sound.channels == 2 or not self.is_stereo


def caveat(*devices: Converter) -> str | None:
    """A sentence on the impairments of these devices that the plain converters do not have, if there are any."""
    labels = {"jitter": "jitter", "gain_error": "gain error", "offset": "offset", "leak": "leak"}
    labels["full_scale"] = "fixed full scale"
    names = [label for name, label in labels.items() if any(getattr(device, name) for device in devices)]
    return f"the plain converters have no {' and no '.join(names)}, unlike the measurements" if names else None


def _converted(brief: Brief, converters: Converters) -> Rendition:
    rate, header = brief.sound.sample_rate, brief.header
    bands = [f"between(f,{low * rate:.0f},{high * rate:.0f})" for low, high in converters.bands]
    passed = bands[0] if len(bands) == 1 else f"if(ch,{bands[1]},{bands[0]})"
    resolution = f"delay={4096 / rate:.3g}:accuracy={rate / 16384:.3g}"
    filters = f"firequalizer=zero_phase=on:multi=on:{resolution}:gain='if({passed},0,-200)'"
    filters += f",atrim=0:{header.seconds:.10g}"
    if len(bands) == 2:
        filters = f"aformat=fltp,pan=2c|c0=.5*c0+.5*c1|c1=.5*c0-.5*c1,{filters},pan=stereo|c0=c0+c1|c1=c0-c1"
    interval = max(1, round(header.interval * rate / header.rate))
    return Rendition(converters.kept(brief.heard(), brief.sound.channels, header, interval), ("-af", filters))


def _downsampling(brief: Brief) -> Rendition:
    return _converted(brief, Converters([(0, brief.width)]))


def _mid_side(brief: Brief) -> Rendition:
    return _converted(brief, split(brief.width, 4 / 3 * brief.width))


def _best_split(brief: Brief) -> Rendition:
    return _converted(brief, best_split(brief.heard(), brief.width))


def _best_band(brief: Brief) -> Rendition:
    return _converted(brief, best_band(brief.heard(), brief.sound.channels, brief.width))


def _opus(brief: Brief) -> Rendition:
    sound, bits_per_second = brief.sound, brief.header.bits_per_second
    rate = relabelled_rate(sound.sample_rate)
    bit_rate = round(min(bits_per_second * rate / sound.sample_rate, BIT_RATES[1])) * sound.channels
    options: tuple[str, ...] = "-af", f"asetrate={rate}", "-b:a", str(bit_rate)
    if sound.channels > 2:
        options += "-mapping_family", "255"
    return Rendition(through_opus(brief.heard(), sound.sample_rate, bits_per_second), options, ".opus")


BASELINES = {
    "downsampling": Baseline("plain downsampling", "downsample", _downsampling),
    "mid_side": Baseline("mid and side at 2 to 1", "mid_side", _mid_side, is_stereo=True),
    "best_split": Baseline(
        "the best split of mid and side", "best_split", _best_split, is_stereo=True, in_hindsight=True
    ),
    "bandpass": Baseline("the best single band", "bandpass", _best_band, in_hindsight=True),
    "codec": Baseline("Opus at equal bytes", "codec", _opus, is_codec=True),
}
FAIR = [name for name, baseline in BASELINES.items() if not (baseline.in_hindsight or baseline.is_codec)]


def suitable(brief: Brief, names: Iterable[str] = BASELINES) -> Iterator[tuple[str, Baseline]]:
    return ((name, BASELINES[name]) for name in names if BASELINES[name].suits(brief))


def score_baselines(brief: Brief, judge: Judge, names: Iterable[str] = BASELINES) -> dict[str, Record]:
    """Every score of each baseline. A codec that cannot be small enough is left out."""
    scored = {}
    for name, baseline in suitable(brief, names):
        with suppress(TooFewBytes):
            record = judge(brief.sound, baseline.make(brief).blocks)
            scored[name] = {key: record[key] for key in judge.keys}
    return scored


def baseline_keys(header: Header, baselines: Mapping[str, Record]) -> Record:
    """The baselines under their own key, and the SNRs that have keys of their own."""
    names = [name for name in ("downsampling", "bandpass", "codec") if name in baselines]
    snrs = {f"{BASELINES[name].prefix}_snr_db": baselines[name]["snr_db"] for name in names}
    return snrs | {"bits_per_second": header.bits_per_second, "baselines": baselines}

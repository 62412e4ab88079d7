"""The baselines: what plain converters keep at as many measurements a second, and a codec at as many bits.

Each is one row of `BASELINES`, from which `compare`, `report` and `sweep` take it.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from rdcs.evaluation.converters import Converters, best_band, best_split, split
from rdcs.files.opus import BIT_RATES, TooFewBytes, relabelled_rate, through_opus
from rdcs.jobs.scoring import Judge
from rdcs.model.measurements import Header
from rdcs.running.tasks import Record


class Source(NamedTuple):
    """A recording, and the header of the measurements that a baseline is to match."""

    read: Callable[[], Iterable[np.ndarray]]  # its (channels, frames) blocks, anew at each call
    sample_rate: int
    channels: int
    header: Header

    @property
    def width(self) -> float:
        """The band of a plain converter with as many samples a second, in cycles a frame."""
        return min(cutoff_hz(self.header) / self.sample_rate, 0.5)


class Version(NamedTuple):
    blocks: Iterable[np.ndarray]
    options: tuple[str, ...]  # with which ffmpeg makes nearly the same
    suffix: str = ".wav"


class Baseline(NamedTuple):
    label: str
    prefix: str  # of its released keys, and of its columns in a sweep
    make: Callable[[Source], Version]
    applies: Callable[[Source], bool] = lambda source: True
    in_hindsight: bool = False  # whether it is fitted to the recording, as no real converter could be
    is_codec: bool = False


def cutoff_hz(header: Header) -> float:
    return header.ratio * header.rate / 2


def caveat(header: Header) -> str | None:
    """How the comparison favours plain converters, if it does."""
    faults = {"noise": header.noise, "quantization": header.bits, "impairments": header.flawed or header.full_scale}
    names = [name for name, is_there in faults.items() if is_there]
    return f"it has no {' and no '.join(names)}, unlike these measurements" if names else None


def _converted(source: Source, converters: Converters) -> Version:
    rate = source.sample_rate
    bands = [f"between(f,{low * rate:.0f},{high * rate:.0f})" for low, high in converters.bands]
    passed = bands[0] if len(bands) == 1 else f"if(ch,{bands[1]},{bands[0]})"
    resolution = f"delay={4096 / rate:.3g}:accuracy={rate / 16384:.3g}"
    filters = f"firequalizer=zero_phase=on:multi=on:{resolution}:gain='if({passed},0,-200)'"
    filters += f",atrim=0:{source.header.seconds:.10g}"
    if len(bands) == 2:
        filters = f"aformat=fltp,pan=2c|c0=.5*c0+.5*c1|c1=.5*c0-.5*c1,{filters},pan=stereo|c0=c0+c1|c1=c0-c1"
    return Version(converters.kept(source.read(), source.channels), ("-af", filters))


def _downsampling(source: Source) -> Version:
    return _converted(source, Converters([(0, source.width)]))


def _mid_side(source: Source) -> Version:
    return _converted(source, split(source.width, 4 / 3 * source.width))


def _best_split(source: Source) -> Version:
    return _converted(source, best_split(source.read(), source.width))


def _best_band(source: Source) -> Version:
    return _converted(source, best_band(source.read(), source.channels, source.width))


def _opus(source: Source) -> Version:
    rate, bits_per_second = relabelled_rate(source.sample_rate), source.header.bits_per_second
    bit_rate = round(min(bits_per_second * rate / source.sample_rate, BIT_RATES[1])) * source.channels
    options = "-af", f"asetrate={rate}", "-b:a", str(bit_rate), *(("-mapping_family", "255") * (source.channels > 2))
    return Version(through_opus(source.read(), source.sample_rate, bits_per_second), options, ".opus")


def _is_stereo(source: Source) -> bool:
    return source.channels == 2


BASELINES = {
    "downsampling": Baseline("plain downsampling", "downsample", _downsampling),
    "mid_side": Baseline("mid and side at 2 to 1", "mid_side", _mid_side, _is_stereo),
    "best_split": Baseline("the best split of mid and side", "best_split", _best_split, _is_stereo, in_hindsight=True),
    "bandpass": Baseline("the best single band", "bandpass", _best_band, in_hindsight=True),
    "codec": Baseline("Opus at equal bytes", "codec", _opus, lambda source: bool(source.header.bits), is_codec=True),
}
FAIR = [name for name, baseline in BASELINES.items() if not (baseline.in_hindsight or baseline.is_codec)]


def versions(source: Source, names: Iterable[str] = BASELINES) -> Iterator[tuple[str, Callable[[], Version]]]:
    """The baselines that suit a source. A repaired recording has none, since no measurement was spared."""
    for name in names if source.header.chips != "recording" else ():
        if BASELINES[name].applies(source):
            yield name, partial(BASELINES[name].make, source)


def score_baselines(source: Source, judge: Judge, names: Iterable[str] = BASELINES) -> dict[str, Record]:
    """Every score of each baseline. A codec that cannot be small enough is left out."""
    scored = {}
    for name, make in versions(source, names):
        with suppress(TooFewBytes):
            record = judge(source.read(), make().blocks)
            scored[name] = {key: record[key] for key in judge.keys}
    return scored


def released_keys(header: Header, baselines: Mapping[str, Record]) -> Record:
    """The baselines under their own key, and the SNRs that have keys of their own."""
    names = [name for name in ("downsampling", "bandpass", "codec") if name in baselines]
    snrs = {f"{BASELINES[name].prefix}_snr_db": baselines[name]["snr_db"] for name in names}
    return snrs | {"bits_per_second": header.bits_per_second, "baselines": baselines}

"""SNR, mean squared error, segmental SNR, log-spectral distance and the SNR of events, in one pass over the audio."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import count
from typing import Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rdcs.common.errors import RdcsError
from rdcs.common.streams import Tape
from rdcs.evaluation.events import EventScore
from rdcs.evaluation.perceptual import Opinion

MOST_DB = 300.0  # stands for an exact match, since JSON has no infinity
SEGMENT_LIMITS_DB = (-10.0, 80.0)
_SPECTRAL_FLOOR = 1e-8  # of the strongest bin of each reference frame
_APART_DB = 40
_SEGMENT_SECONDS = 0.02
_PIECE = 1 << 17  # frames


@dataclass(frozen=True)
class Scores:
    """The scores of an estimate, as `compare` returns them. A score that was not asked for is None.

    Attributes
    ----------
    snr_db : float
        The signal-to-noise ratio in dB, over all channels and the whole length. An exact match counts as 300.
    mse : float
        The mean squared error, for a full scale of 1.
    segmental_snr_db : float
        The mean SNR in dB of segments of about 20 ms, each limited to between -10 and 80.
    log_spectral_distance_db : float
        The mean over frames of the root-mean-square difference of the spectra, in dB.
    event_snr_db : float or None
        For sparse events in hiss or rumble, such as calls: the SNR in dB of their cells in the spectrogram.
    event_band_hz : tuple of float or None
        The edges of the band that holds those events.
    baselines : dict or None
        With `measurements`: the scores of ``downsampling``, ``mid_side``, ``best_split``, ``bandpass`` and ``codec``,
        as far as they apply. Each is a dict with the keys of the result's own scores.
    downsample_snr_db, bandpass_snr_db : float or None
        With `measurements`: the SNR in dB of an ideal converter with as many samples a second, on the lowest band and
        on the best single band.
    bits_per_second, codec_snr_db : float or None
        With `measurements`: their bit rate in one channel, and if they are quantized the SNR in dB of Opus at that
        rate.
    zimtohrli_mos : float or None
        With `perceptual`: a model's estimate of listeners' opinion, from 1 to 5.
    delay_seconds, drift_ppm, gain_db, inverted : float or bool or None
        With `align`: by how much the estimate is late, by how much longer it lasts, its level over the reference's, and
        whether its sign is reversed.
    overlap_seconds, overlap, correlation : float or None
        With `align`: the length that was scored, that as a share of the reference, and how well the two match there.

    Examples
    --------
    >>> import numpy as np
    >>> import rdcs
    >>> tone = 0.5 * np.sin(2 * np.pi * 440 * np.arange(8000) / 8000)
    >>> scores = rdcs.compare(tone, tone + 0.01, 8000)
    >>> round(scores.mse, 8), round(scores.snr_db, 1)
    (0.0001, 31.0)
    """

    snr_db: float
    segmental_snr_db: float
    log_spectral_distance_db: float
    downsample_snr_db: float | None = None
    zimtohrli_mos: float | None = None
    delay_seconds: float | None = None
    gain_db: float | None = None
    inverted: bool | None = None
    drift_ppm: float | None = None
    mse: float | None = None
    bandpass_snr_db: float | None = None
    overlap_seconds: float | None = None
    overlap: float | None = None
    correlation: float | None = None
    bits_per_second: float | None = None
    codec_snr_db: float | None = None
    event_snr_db: float | None = None
    event_band_hz: tuple[float, float] | None = None
    baselines: dict[str, dict[str, float | None]] | None = None


def decibels(signal: np.ndarray | float, error: np.ndarray | float) -> np.ndarray:
    """The ratio of two energies, within ±MOST_DB."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = 10 * (np.log10(signal) - np.log10(error))
    return np.clip(np.where(np.equal(error, 0), MOST_DB, ratio), -MOST_DB, MOST_DB)


def segment_frames(sample_rate: int) -> int:
    return int(np.clip(2 ** round(np.log2(_SEGMENT_SECONDS * sample_rate)), 16, 1 << 14))


def _spectra(samples: np.ndarray, window: np.ndarray) -> np.ndarray:
    """Half-overlapping spectra of (..., time) samples, as (..., frames, bins)."""
    return np.fft.rfft(sliding_window_view(samples, len(window), axis=-1)[..., :: len(window) // 2, :] * window)


def _power(spectra: np.ndarray) -> np.ndarray:
    return spectra.real**2 + spectra.imag**2


class Meter(Protocol):
    """A score that takes the next (2, channels, frames) of the reference and the estimate, and gives its value last."""

    def add(self, pair: np.ndarray) -> None: ...

    def value(self) -> float: ...


class _Mean:
    def __init__(self) -> None:
        self._total = 0.0
        self._count = 0

    def add(self, values: np.ndarray) -> None:
        self._total += float(values.sum())
        self._count += values.size

    def value(self, of_nothing: float) -> float:
        return self._total / self._count if self._count else of_nothing


class Comparison:
    """Compares two streams of (channels, frames) blocks."""

    def __init__(
        self,
        sample_rate: int,
        channels: int,
        perceptual: bool = False,
        meters: Iterable[Meter] = (),
        seeks_events: bool = True,
    ) -> None:
        self._opinion = Opinion(sample_rate) if perceptual else None
        self._events = EventScore(sample_rate)
        self._meters = [*meters, *filter(None, [self._opinion, self._events if seeks_events else None])]
        self._channels = channels
        self.segment = segment_frames(sample_rate)
        self._hann = np.sin(np.pi * (np.arange(2 * self.segment) + 0.5) / (2 * self.segment)) ** 2
        self._signal = self._estimate = self._error = 0.0
        self._segmental = _Mean()
        self._distance = _Mean()
        self._distance_from_silence = _Mean()

    @property
    def warnings(self) -> list[str]:
        if not self._signal:
            return ["the reference is silent, so the scores say nothing; check which file is which"]
        if self._opinion and self._opinion.is_deaf:
            return ["it holds ultrasound, which the perceptual model does not hear; judge that by the SNR"]
        return []

    @property
    def level_warnings(self) -> list[str]:
        """Levels that are far apart, as those of PCM codes and of samples at a full scale of 1 are."""
        if not (self._signal and self._estimate):
            return []
        apart = float(decibels(self._estimate, self._signal))
        if abs(apart) <= _APART_DB:
            return []
        louder = f"{abs(apart):.0f} dB {'louder' if apart > 0 else 'quieter'}"
        return [f"the estimate is {louder} than the reference; scale them alike, or add --align"]

    def run(
        self,
        reference: Iterable[np.ndarray],
        estimate: Iterable[np.ndarray],
        watch: Callable[[np.ndarray], None] | None = None,
    ) -> Scores:
        """Score the estimate. `watch` receives the (3, frames, bins) powers of reference, estimate and error."""
        tapes = [Tape(blocks, (self._channels,)) for blocks in (reference, estimate)]
        lead = self.segment
        for start in count(0, _PIECE):
            pair = np.stack([tape.read(start - lead, start + _PIECE) for tape in tapes])
            end = max(tape.end for tape in tapes)
            if start >= end:
                break
            stop = lead + min(_PIECE, -(-(end - start) // self.segment) * self.segment)
            self._add_segments(pair[..., lead:stop])
            for meter in self._meters:
                meter.add(pair[..., lead : lead + end - start])
            self._add_spectra(pair[..., :stop], watch)
        if tapes[0].end != tapes[1].end:
            raise RdcsError(
                f"the reference has {tapes[0].end} frames and the estimate {tapes[1].end}; "
                "cut both to one length, or use --align"
            )
        snr = float(decibels(self._signal, self._error))
        band = self._events.band
        return Scores(
            snr,
            self._segmental.value(float(np.clip(snr, *SEGMENT_LIMITS_DB))),
            self._distance.value(self._distance_from_silence.value(0.0)),
            zimtohrli_mos=self._opinion.value() if self._opinion else None,
            mse=float(self._error / max(1, tapes[0].end * self._channels)),
            event_snr_db=float(decibels(*self._events.energies)) if band else None,
            event_band_hz=band,
        )

    def _add_segments(self, pair: np.ndarray) -> None:
        reference, estimate = pair.reshape(2, self._channels, -1, self.segment)
        signal, error = (np.sum(x**2, axis=(0, 2)) for x in (reference, reference - estimate))
        self._signal += signal.sum()
        self._estimate += np.vdot(estimate, estimate)
        self._error += error.sum()
        self._segmental.add(np.clip(decibels(signal, error)[signal > 0], *SEGMENT_LIMITS_DB))

    def _add_spectra(self, pair: np.ndarray, watch: Callable[[np.ndarray], None] | None) -> None:
        spectra = _spectra(pair, self._hann)
        powers = _power(spectra)
        heard = powers[0].any()
        floors = _SPECTRAL_FLOOR * powers[0 if heard else 1].max(axis=-1)
        ours, theirs = np.maximum(powers[:, floors > 0], floors[floors > 0, None])
        distances = np.sqrt(np.mean((10 * np.log10(ours / theirs)) ** 2, axis=-1))
        (self._distance if heard else self._distance_from_silence).add(distances)
        if watch:
            errors = _power(spectra[:1] - spectra[1:])
            watch(np.concatenate([powers, errors]).mean(axis=1) / (self._hann.sum() / 2) ** 2)

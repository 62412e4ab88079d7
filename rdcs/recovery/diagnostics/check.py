"""A recovery's SNR from the measurement file alone: `--check`.

This is cross-validation for compressed sensing (Ward, 2009). A few rows are held out, and the sound is recovered from
the rest. Its error along those rows is a sample of its error along all the like rows that the device never had. Whether
they are alike is tried on simulated Gaussian sounds, whose error is known. A small difference is corrected, and with a
large one the check declines.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from rdcs.common.streams import spans
from rdcs.model.chips.randomness import Purpose, Stream
from rdcs.model.sensing.banks import Bank, Walsh
from rdcs.model.sensing.device import Device
from rdcs.model.sensing.kernel import MARGIN
from rdcs.recovery.algorithms.wiener import Stop, solve_stationary
from rdcs.recovery.methods.joint.repair import Damage
from rdcs.recovery.operators.covariance import falling
from rdcs.recovery.operators.rows import Rows, bank_rows, gram_of
from rdcs.recovery.pipeline import streaming
from rdcs.recovery.pipeline.decoder import Decoder
from rdcs.recovery.pipeline.observer import COARSE_BITS, Observer, Piece
from rdcs.recovery.pipeline.survey import credible, estimated_noise
from rdcs.recovery.playback import playback_gain
from rdcs.recovery.problem.inverse import Advance, InverseProblem
from rdcs.recovery.problem.sensing import Sensing
from rdcs.running.threads import Threads
from rdcs.settings.options import Recovery

ONE_IN = 24
_FEWEST = 5  # of a level, if the bank can spare them: one row alone may meet a tone, and would stand for hundreds
_IN_ONE_LEVEL = 0.8  # of a row's energy, for it to be of that level
_LEAST_NEW = 1e-8  # of a row's energy; with less outside the span of the rows before it, a row only repeats them


class HeldOut(NamedTuple):
    """Both are (channels, M)."""

    weights: np.ndarray  # 0 for a measurement that is not held out
    independent: np.ndarray  # the others repeat these, and would give a held-out measurement away


def _independent(device: Device, channel: int) -> np.ndarray:
    """The rows that are no combination of the rows before them, by a Cholesky factorization that skips the others."""
    if not device.periodic:
        return device.alive[channel]
    rows = bank_rows(device, channel)
    if rows.is_orthogonal or rows.gains.all():
        return rows.gains[0] > 0
    gram = gram_of(device.shared(channel).matrix)
    factor = np.zeros_like(gram)
    for row in range(len(gram)):
        column = gram[row] - factor[:row, row] @ factor[:row]
        if column[row] > _LEAST_NEW * gram[row, row] + 1e-11 * rows.gains.max():
            factor[row] = column / np.sqrt(column[row])
    return factor.diagonal() > 0


def _level_sizes(bank: Bank) -> np.ndarray | None:
    """If each row lies in one scale of a Haar cascade, as multilevel rows do: the size of each one's scale."""
    if isinstance(bank, Walsh):
        return 2 ** np.frexp(bank.rows)[1] // 2 if bank.multilevel else None
    if bank.interval & (bank.interval - 1):
        return None
    sums = bank.matrix.astype(np.float32)
    energies = []
    while sums.shape[1] > 1:
        energies.append(np.sum((sums[:, ::2] - sums[:, 1::2]) ** 2, axis=1) / 2)
        sums = (sums[:, ::2] + sums[:, 1::2]) / np.float32(np.sqrt(2))
    shares = np.array([sums[:, 0] ** 2, *reversed(energies)])
    return 2 ** shares.argmax(axis=0) // 2 if (shares.max(axis=0) >= _IN_ONE_LEVEL * shares.sum(axis=0)).all() else None


def _weights(device: Device, channel: int, independent: np.ndarray) -> np.ndarray:
    """A stratified sample: one row in ONE_IN of each level that is measured only in part."""
    header = device.header
    levels = _level_sizes(device.shared(channel)) if device.periodic else None
    levels = np.full(header.branches, header.interval) if levels is None else levels
    filled = header.ratio * header.interval / header.branches  # listed samples leave some slots empty
    weights = np.zeros(header.branches)
    stream = Stream(0, Purpose.CHECK)
    fewest = min(_FEWEST, max(int(independent.sum()) // (2 * ONE_IN), 1))
    for size in np.unique(levels[independent]):
        rows = np.flatnonzero(independent & (levels == size))
        if filled * len(rows) < size and (count := max(round(len(rows) / ONE_IN), min(fewest, len(rows) // 4))):
            chosen = ((np.arange(count) + stream.uniform(count)) * len(rows) / count).astype(int)
            weights[rows[chosen]] = (size / filled - len(rows)) / count
    return weights


def hold_out(device: Device) -> HeldOut:
    independent = np.stack([_independent(device, channel) for channel in range(device.header.channels)])
    return HeldOut(np.stack([_weights(device, *pair) for pair in enumerate(independent)]), independent)


_SIMULATED_CHIPS = 1 << 15
_SLOPES = (1.0, 3.0)  # of the simulated sounds' spectra
_BAND_BINS = 4  # narrow enough to show the gaps between Walsh rows
_DITHER = 0.25  # of the noise
_DITHER_PERIOD = 262_147  # measurements; a prime
_MOST_MEASURED = 2  # the error along a row that was used, over that along one that was held out
# Beyond the first of each pair the estimate is doubted, and beyond the second it is declined.
_BIAS_DB = (2.0, 6.0)
_SPREAD_DB = (2.0, 4.0)  # between the simulated sounds
_OVERLAP = (0.93, 0.6)  # of the spectra of the held-out and the unmeasured directions
_CLIPPED_ERROR = 0.1  # along the clipped rows, over the energy by which the result exceeds them
_MOST_CLIPPED_ERROR = 1.5  # over all the other error
_LEAST_UNCLIPPED = 0.25
_FEWEST_ROWS = 2.0  # that share the held-out error, for a doubted estimate to be given at all
_UNLIKE = "its rows are too unlike those that it lacks; compare with an original, or measure with random rows"


class Estimate(NamedTuple):
    snr_db: float | None
    warnings: list[str]


def _declined(cause: str) -> Estimate:
    return Estimate(None, [f"this design cannot see its error, as {cause}"])


class _Sums:
    """Energies over the file, in bands, as the output has them."""

    def __init__(self, decoder: Decoder) -> None:
        header = decoder.header
        self._gains = np.sinc(np.fft.rfftfreq(header.interval)) ** (-2.0 * (header.kernel + 1))
        self._starts = [start for start, _ in spans(len(self._gains), _BAND_BINS)]
        cycles = np.fft.rfftfreq(header.interval)
        losses = (1 - playback_gain(cycles, header.kernel, decoder.settings.degree)) ** 2
        self.playback_errors = np.add.reduceat(losses, self._starts) / np.diff([*self._starts, len(cycles)])
        self.by_row = np.zeros((header.channels, header.branches))  # of the held-out residual
        self.clipped = np.zeros(2)  # the energy of the intervals times their clipped share, and without that factor
        self.of: dict[str, np.ndarray] = {}

    def add(self, name: str, samples: np.ndarray, others: np.ndarray | None = None) -> None:
        """Add the band energies of `samples` under `name`, or their band products with `others`."""
        spectra = np.fft.rfft(samples)
        products = spectra.conj() * (spectra if others is None else np.fft.rfft(others))
        powers = products.real.sum(axis=0) * self._gains
        self.of[name] = self.of.get(name, 0) + np.add.reduceat(powers, self._starts)

    @property
    def clipped_share(self) -> float:
        return float(self.clipped[0] / (self.clipped[1] + 1e-300))

    def total(self, name: str) -> float:
        return float(self.of[name].sum())


@cache
def _white() -> np.ndarray:
    return Stream(0, Purpose.CHECK, 2).normal(_DITHER_PERIOD)


def _dither(truth: Sensing) -> np.ndarray:
    """Known noise, as strong as that of the measurements. Its effect estimates that of the true noise (Stein)."""
    places = truth.first * truth.y[0].size + np.arange(truth.y.size).reshape(truth.y.shape)
    deviations = truth.bounds[..., None] / np.sqrt(truth.y.shape[2])
    return np.where(truth.clipped == 0, _white()[places % _DITHER_PERIOD] * deviations, 0)


def _second_recovery(
    decoder: Decoder, truth: Observer, kept: Device, threads: Threads, advance: Advance
) -> Iterator[tuple[Sensing, np.ndarray]]:
    """Recover the file from the `kept` rows with a little dither. Yield all the measurements and the samples found."""
    header = decoder.header
    framing = streaming.framing(header, decoder.settings)
    truths: deque[Sensing] = deque()

    def pieces() -> Iterator[Piece]:
        bounded = decoder.observer.pieces(*framing)
        for (sensing, part), (whole, _) in zip(bounded, truth.pieces(*framing), strict=True):
            truths.append(whole)
            y = (sensing.y + _DITHER * _dither(whole)) * kept.alive
            bounds = sensing.bounds * np.sqrt(kept.alive.sum(axis=1) / decoder.device.alive.sum(axis=1))
            yield Piece(replace(sensing, y=y, bounds=bounds, clipped=sensing.clipped * kept.alive, device=kept), part)

    for (sensing, part), (samples, *_) in decoder.recovered(pieces(), threads, advance):
        # The file's last interval is partly silence, or padding.
        stop = min(part.stop, max(1, header.intervals - 1) - sensing.first)
        chips = slice(part.start * header.interval, stop * header.interval + 2 * MARGIN)
        yield truths.popleft().part(part.start, stop), samples[:, chips].T


class _Directions(NamedTuple):
    """One channel's rows with and without those that are held out. Each method gives the smallest such samples."""

    every: Rows
    kept: Rows
    weights: np.ndarray

    @classmethod
    def of(cls, piece: Sensing, channel: int, kept: Device, weights: np.ndarray) -> "_Directions":
        index = piece.channels.index(channel)
        return cls(piece.rows[index], replace(piece.of((channel,)), device=kept).rows[0], weights[channel])

    def measured(self, y: np.ndarray) -> np.ndarray:
        return self.every.adjoint(self.every.whiten(y))

    def used(self, y: np.ndarray) -> np.ndarray:
        return self.kept.adjoint(self.kept.whiten(y))

    def unexplained(self, y: np.ndarray) -> np.ndarray:
        """The part of the measurements y that the kept rows do not explain."""
        return y - self.every.block.apply(self.used(y))

    def held(self, y: np.ndarray) -> np.ndarray:
        """Those of that part, scaled up to stand for all unmeasured directions."""
        return self.measured(self.unexplained(y) * np.sqrt(self.weights))


def _simulate(piece: Sensing, kept: Device, weights: np.ndarray, sums: _Sums, stream: Stream) -> None:
    """Recover Gaussian sounds by the Wiener filter, and add up their true errors and what the check makes of them."""
    directions = _Directions.of(piece, piece.channels[0], kept, weights)
    for slope in _SLOPES:
        spectrum = np.fft.rfft(stream.normal(piece.n))
        sound = np.fft.irfft(spectrum * np.sqrt(falling(len(spectrum), slope)), piece.n)[:, None]
        clean = replace(piece, y=piece.readings(sound), bounds=0 * piece.bounds, clipped=0 * piece.clipped)
        errors = []
        for problem in (InverseProblem(clean), InverseProblem(replace(clean, device=kept))):
            grid = problem.grid(512)
            estimate = solve_stationary(problem, grid, falling(grid.stft.bins, slope), Stop(0.003, 40)).samples
            errors.append(problem.audible(sound.T - estimate * problem.scales))
        sums.add(f"true {slope}", piece.kernel.inside(errors[0][0]))
        sums.add(f"checked {slope}", directions.held(piece.readings(errors[1].T)[:, 0]))


def _has_gaps(decoder: Decoder) -> bool:
    header = decoder.header
    if not (header.lost or header.samples):
        return False
    for piece, _ in Observer(decoder.source, decoder.device).pieces(*streaming.framing(header, Recovery())):
        end = MARGIN + int(header.frames / header.frames_per_chip) - piece.first * header.interval
        if any(Damage.of(piece, index).gaps[:end].any() for index in range(header.channels)):
            return True
    return False


def _leak_error(decoder: Decoder) -> float:
    """The error of an uncalibrated leak, over the result's energy. All rows agree on it, so none shows it."""
    header = decoder.header
    if not header.leak or decoder.device.calibration:
        return 0
    gains = np.exp(-np.linspace(0, header.dumps[1][0] / header.interval, 100) / header.leak)
    return float(np.mean((1 - gains) ** 2) / np.mean(gains**2))


def estimate_snr(decoder: Decoder, threads: Threads, advance: Advance) -> Estimate:
    """The SNR of what this decoder gives, within the measured band. One more recovery tells `advance`."""
    header = decoder.header
    if _has_gaps(decoder):
        return _declined("no measurement shows the inside of a gap; compare with an original")
    weights, independent = hold_out(decoder.device)
    few = independent.sum(axis=1).min() < ONE_IN
    ratio = header.ratio * independent.sum() / decoder.device.alive.sum()  # a repeated row measures nothing more
    if few or ratio == 1:
        cause = "so few independent rows that none can be spared" if few else "no unmeasured rows"
        return _declined(f"it has {cause}; --check needs {ONE_IN} or more, at a ratio below 1")
    if not weights.any(axis=1).all():
        return _declined(_UNLIKE)
    device = decoder.device
    if (independent != device.alive).any():
        device = Device(header, decoder.source.design, device.calibration, ~independent)
    noise = None
    if not decoder.noise_is_known:
        noise = credible(
            decoder.survey.noise or estimated_noise(decoder.source, decoder.device, decoder.survey.offset, threads)
        )
    truth = Observer(decoder.source, device, noise, decoder.survey.offset, decoder.settings.degree)
    kept = Device(header, decoder.source.design, device.calibration, (weights > 0) | ~independent)
    sums = _Sums(decoder)
    stream = Stream(0, Purpose.CHECK, 1)
    for piece, samples in _second_recovery(decoder, truth, kept, threads, advance):
        residuals = piece.residuals(samples)
        predicted = piece.readings(samples)
        shaken = _dither(piece)
        energies = np.vecdot(predicted, predicted)
        sums.clipped += [np.sum(energies * np.mean(piece.clipped != 0, axis=2)), energies.sum()]
        # Only listed samples lie differently from piece to piece.
        simulated = piece if header.samples else piece.part(0, max(2, _SIMULATED_CHIPS // header.interval))
        for channel, block in enumerate(piece.blocks):
            along = _Directions.of(piece, channel, kept, weights)
            white = stream.normal(len(piece.y), header.interval)
            sums.add("held white", along.held(block.apply(white)))
            sums.add("unmeasured white", white - along.measured(block.apply(white)))
            held = along.held(residuals[:, channel])
            missed = along.used(residuals[:, channel])
            followed = along.used(shaken[:, channel])
            sums.add("held residual", held)
            beyond = (predicted - piece.y)[:, channel] * (piece.clipped[:, channel] != 0)
            sums.add("beyond full scale", along.measured(beyond))
            sums.by_row[channel] += weights[channel] * np.sum(along.unexplained(residuals[:, channel]) ** 2, axis=0)
            sums.add("held noise", along.held(shaken[:, channel]))
            sums.add("kept residual", missed)
            sums.add("kept noise", followed)
            sums.add("followed", -missed / _DITHER, followed)
            sound = piece.kernel.inside(samples[:, channel])
            sums.add("sound", sound + decoder.survey.offset[channel])
            sums.add("sound by error", along.held(predicted[:, channel]), held)
            sums.add("sound by error", sound, missed)
            if header.samples or not piece.first:
                _simulate(simulated.of((channel,)), kept, weights, sums, stream)
    estimate = _concluded(sums, float(ratio), _leak_error(decoder))
    if estimate.snr_db is not None and header.high_pass:
        advice = f"that SNR is against the filtered sound, and leaves out what --high-pass {header.high_pass:g} removed"
        estimate.warnings.append(advice)
    if estimate.snr_db is not None and (header.bits or 24) <= COARSE_BITS and header.quantizer != "rms":
        estimate.warnings.append("what so few bits round to 0 cannot be checked, so that SNR may be some 3 dB too high")
    return estimate


def _concluded(sums: _Sums, ratio: float, leak_error: float) -> Estimate:
    total = sums.total
    if not min(total(f"{kind} {slope}") for kind in ("checked", "true") for slope in _SLOPES) > 0:
        return _declined("no held-out measurement says anything new; give it more measurements")
    biases = [10 * np.log10(total(f"checked {slope}") / total(f"true {slope}")) for slope in _SLOPES]
    bias = float(np.mean(biases))
    overlap = np.sqrt(
        np.prod([sums.of[name] / total(name) for name in ("held white", "unmeasured white")], axis=0)
    ).sum()

    def unlike(degree: int) -> bool:
        return bool(abs(bias) > _BIAS_DB[degree] or np.ptp(biases) > _SPREAD_DB[degree] or overlap < _OVERLAP[degree])

    by_row = sums.by_row
    if unlike(1) or (unlike(0) and by_row.sum() ** 2 < _FEWEST_ROWS * np.sum(by_row**2)):
        return _declined(_UNLIKE)
    unmeasured = max(total("held residual") - total("held noise"), 0.1 * total("held residual")) / 10 ** (bias / 10)
    measured = total("kept residual") - total("kept noise") + 2 * total("followed")
    error = unmeasured + np.clip(measured, 0, _MOST_MEASURED * total("held residual") * ratio / (1 - ratio))
    error /= max(1 - sums.clipped_share, _LEAST_UNCLIPPED)  # a clipped row shows no error that lies beyond its limit
    is_far_beyond = _CLIPPED_ERROR * total("beyond full scale") > _MOST_CLIPPED_ERROR * error
    error += min(_CLIPPED_ERROR * total("beyond full scale"), _MOST_CLIPPED_ERROR * error)
    error += leak_error * total("sound") + sums.of["sound"] @ sums.playback_errors
    if not error > 0:
        return Estimate(None, ["there is no sound whose error could be estimated; check the recording"])
    signal = max(total("sound") + 2 * total("sound by error") + error, error / 100)
    rough = "this design cannot see its error well, as its rows are unlike those that it lacks; take that SNR as rough"
    if is_far_beyond:
        rough = (
            "this design cannot see its error well, as its readings lie far beyond full scale; take that SNR as rough"
        )
    return Estimate(float(10 * np.log10(signal / error)), [rough] if unlike(0) or is_far_beyond else [])

"""A recovery's SNR from the measurement file alone: `--check`.

A few rows are held back, and the sound is recovered from the rest. Its error along those rows is a sample of its
error along all the like rows that the device never had.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from rdcs.common.streams import Tape, Threads, spans
from rdcs.model.randomness import Purpose, Stream
from rdcs.model.sensing.banks import Bank
from rdcs.model.sensing.device import Device
from rdcs.model.sensing.kernel import MARGIN
from rdcs.model.sensing.runs import Runs
from rdcs.model.splines import cross_correlation, overhang
from rdcs.recovery.by_piece.sensing import Sensing
from rdcs.recovery.observed import Observed, Observer
from rdcs.recovery.pipeline import Decoder
from rdcs.recovery.rows.ball import factor

_ONE_IN = 24
_FEWEST = 5  # of a level, if the bank can spare them: one row alone may meet a tone, and would stand for hundreds
_IN_ONE_LEVEL = 0.8  # of a row's energy, for it to be of that level
_PIECE = 1 << 17  # chips
_BAND_BINS = 4  # narrow enough to show the gaps between Walsh rows
_SLOPE_STEPS = 16
_DITHER = 0.25  # of the noise
_DITHER_PERIOD = 262_147  # readings; a prime
_MOST_MEASURED = 2  # the error along a row that was used, over that along one that was held back
_MOST_APART_DB = 1.7
_LEAST_OVERLAP = 0.93


class Estimate(NamedTuple):
    snr_db: float | None
    warnings: list[str]


def _levels(matrix: np.ndarray) -> np.ndarray | None:
    """If each row lies in one scale of a Haar cascade, as multilevel rows do: the size of each one's scale."""
    size = matrix.shape[1]
    if size & (size - 1):
        return None
    sums = matrix.astype(np.float32)
    energies = []
    while sums.shape[1] > 1:
        energies.append(np.sum((sums[:, ::2] - sums[:, 1::2]) ** 2, axis=1) / 2)
        sums = (sums[:, ::2] + sums[:, 1::2]) / np.float32(np.sqrt(2))
    shares = np.array([sums[:, 0] ** 2, *reversed(energies)])
    return 2 ** shares.argmax(axis=0) // 2 if (shares.max(axis=0) >= _IN_ONE_LEVEL * shares.sum(axis=0)).all() else None


def _stand_for(device: Device, channel: int) -> np.ndarray:
    """(M,): for how many unmeasured rows each reading stands, which is 0 for those that are not held back."""
    header = device.header
    alive = device.alive[channel]
    levels = _levels(device.shared(channel).matrix) if device.repeats else None
    levels = np.full(header.branches, header.interval) if levels is None else levels
    weights = np.zeros(header.branches)
    stream = Stream(0, Purpose.CHECK)
    fewest = min(_FEWEST, max(header.branches // (2 * _ONE_IN), 1))
    for size in np.unique(levels[alive]):
        rows = np.flatnonzero(alive & (levels == size))
        if len(rows) < size and (count := max(round(len(rows) / _ONE_IN), min(fewest, len(rows) // 4))):
            chosen = ((np.arange(count) + stream.uniform(count)) * len(rows) / count).astype(int)
            weights[rows[chosen]] = (size - len(rows)) / count
    return weights


def _least_norm(block: Bank | Runs) -> Callable[[np.ndarray], np.ndarray]:
    """From (intervals, M) readings to the smallest (intervals, N) samples that give them."""
    if isinstance(block, Runs):
        used = block.independent()
        runs = block.scaled(used)
        solve = runs.inverse_gram()
        return lambda y: runs.adjoint(solve(y * used))
    alive = block.matrix.any(axis=1)
    factors = factor(block.matrix[alive])
    return lambda y: factors.rotated(y[:, alive]) / factors.singular @ factors.right


def _estimates(decoder: Decoder, truth: Observer, threads: Threads) -> Iterator[tuple[Sensing, np.ndarray]]:
    """All the readings of each stretch, and the (n, channels) samples that the decoder found there."""
    header = decoder.header
    degree = decoder.settings.degree
    taps = cross_correlation(header.kernel, degree)
    tape = Tape(decoder.as_mixed(threads), (header.channels,), -overhang(degree))
    whole = max(1, header.intervals - 1)  # the last is partly silence, or padding
    stretches = list(spans(whole, max(1, _PIECE // header.interval)))
    reach = MARGIN + len(taps) // 2
    for (start, stop), observed in zip(stretches, truth.read(stretches), strict=True):
        coefficients = tape.read(start * header.interval - reach, stop * header.interval + reach)
        samples = np.stack([np.convolve(own, taps, "valid") for own in coefficients], axis=1)
        yield Sensing(*observed, truth.device, degree, start, tuple(range(header.channels))), samples


class _Sums:
    """Energies over the file, in bands, as the output has them."""

    def __init__(self, decoder: Decoder) -> None:
        header = decoder.header
        self._gains = np.sinc(np.fft.rfftfreq(header.interval)) ** (-2.0 * (header.kernel + 1))
        self._starts = [start for start, _ in spans(len(self._gains), _BAND_BINS)]
        self.of: dict[str, np.ndarray] = {}

    def add(self, name: str, samples: np.ndarray, others: np.ndarray | None = None) -> None:
        """Their energy, or their product with `others`."""
        spectra = np.fft.rfft(samples)
        products = spectra.conj() * (spectra if others is None else np.fft.rfft(others))
        powers = products.real.sum(axis=0) * self._gains
        self.of[name] = self.of.get(name, 0) + np.add.reduceat(powers, self._starts)


class _Dither:
    """Known noise, in the second recovery. How far that follows it shows how far it follows the true noise (Stein)."""

    def __init__(self) -> None:
        self._values = Stream(0, Purpose.CHECK, 2).normal(_DITHER_PERIOD)

    def of(self, first: int, truth: Observed) -> np.ndarray:
        """As strong as the noise of these readings."""
        places = first * truth.y[0].size + np.arange(truth.y.size).reshape(truth.y.shape)
        deviations = truth.bounds[..., None] / np.sqrt(truth.y.shape[2])
        return self._values[places % _DITHER_PERIOD] * deviations * (truth.clipped == 0)


def _second_decoder(first: Decoder, held: np.ndarray, truth: Observer, dither: _Dither) -> Decoder:
    def shaken(stretches: list[tuple[int, int]]) -> Iterator[np.ndarray]:
        for (start, _), observed in zip(stretches, truth.read(stretches), strict=True):
            yield _DITHER * dither.of(start, observed)

    second = Decoder(first.source, first.settings, first.user, first.device.calibration, held)
    second.noise = first.noise
    second.added = shaken
    return second


def estimate_snr(decoder: Decoder, threads: Threads, advance: Callable[[float], object]) -> Estimate:
    """That of what this decoder gives, within the measured band. It takes one more recovery, which tells `advance`."""
    header = decoder.header
    device = decoder.device
    weights = np.stack([_stand_for(device, channel) for channel in range(header.channels)])
    if header.branches < _ONE_IN or not weights.any(axis=1).all():
        cause = "so few rows that none can be spared" if header.branches < header.interval else "no unmeasured rows"
        needs = f"--check needs {_ONE_IN} or more, at a ratio below 1"
        return Estimate(None, [f"this design cannot see its error, as it has {cause}; {needs}"])
    truth = Observer(decoder.source, device, None if decoder.noise_is_known else decoder.found_noise(threads))
    dither = _Dither()
    second = _second_decoder(decoder, weights > 0, truth, dither)
    second.outcome.advance = advance
    sums = _Sums(decoder)
    stream = Stream(0, Purpose.CHECK, 1)
    solvers: dict[int, list[Callable[[np.ndarray], np.ndarray]]] = {}
    for piece, samples in _estimates(second, truth, threads):
        residuals = piece.residuals(samples)
        span = (piece.first, piece.first + len(piece.y))
        noise = dither.of(piece.first, Observed(piece.y, piece.bounds, piece.clipped))
        for channel, block in enumerate(piece.blocks):
            if channel not in solvers or not device.repeats:
                solvers[channel] = [_least_norm(own) for own in (block, second.device.blocks(channel, *span))]
            every, kept = solvers[channel]
            spread = np.sqrt(weights[channel])
            white = stream.normal(len(piece.y), header.interval)
            seen = block.apply(white)
            for name, values in (("residual", residuals[:, channel]), ("noise", noise[:, channel]), ("white", seen)):
                sums.add(f"held {name}", every(values * spread) - kept(values * spread))
            missed = kept(residuals[:, channel])
            shaken = kept(noise[:, channel])
            sums.add("kept residual", missed)
            sums.add("kept noise", shaken)
            sums.add("followed", -missed / _DITHER, shaken)
            sums.add("sound", piece.kernel.inside(samples[:, channel]))
            sums.add("unmeasured white", white - every(seen))
    return _concluded(sums.of, header.ratio)


def _concluded(sums: dict[str, np.ndarray], ratio: float) -> Estimate:
    total = {name: float(bands.sum()) for name, bands in sums.items()}
    unmeasured = max(total["held residual"] - total["held noise"], 0.1 * total["held residual"])
    measured = total["kept residual"] - total["kept noise"] + 2 * total["followed"]
    error = unmeasured + np.clip(measured, 0, _MOST_MEASURED * total["held residual"] * ratio / (1 - ratio))
    if not error > 0:
        return Estimate(None, ["there is no sound whose error could be estimated; check the recording"])
    blind = "this design cannot see its error well, as its rows are unlike those that it lacks; take that SNR as rough"
    alike = _alike(*(sums[name] / total[name] for name in ("held white", "unmeasured white")))
    return Estimate(float(10 * np.log10(1 + total["sound"] / error)), [blind] * (not alike))


def _alike(held: np.ndarray, unmeasured: np.ndarray) -> bool:
    """Whether rows with these two spectra, each of unit sum, would meet the same error."""
    falling = (np.arange(len(held)) * _SLOPE_STEPS // len(held) + 1.0) ** -2  # as sound does
    apart_db = abs(10 * np.log10((held @ falling) / (unmeasured @ falling)))
    return bool(apart_db < _MOST_APART_DB and np.sqrt(held * unmeasured).sum() > _LEAST_OVERLAP)

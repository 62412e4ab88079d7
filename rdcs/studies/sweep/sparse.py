"""The test signals of section VII-A, which are splines that are Q-sparse in every interval, and their measurements."""

from dataclasses import replace
from math import ceil

import numpy as np

from rdcs.acquisition.demodulator import Demodulators, opening_header
from rdcs.acquisition.frontend import FrontEnd
from rdcs.common.errors import RdcsError
from rdcs.common.streams import Tape
from rdcs.files.audio_in import open_audio
from rdcs.model.chips.randomness import Purpose, Stream
from rdcs.model.measurements import Header, Measurements
from rdcs.model.signals.audio import Sound
from rdcs.model.signals.bases import Basis, basis
from rdcs.model.signals.splines import CorrectionMatrix, interval_windows, overhang, wrap_edges
from rdcs.recovery.playback import correct
from rdcs.settings.options import DEFAULT_RATE, POINT_KERNEL
from rdcs.studies.sweep.grid import Cell, Signal
from rdcs.studies.sweep.plan import Input, Trial


def random_coefficients(intervals: int, size: int, sparsity: int, seed: int) -> np.ndarray:
    """Sparse (intervals, size) coefficients: each row has normal values at `sparsity` places drawn uniformly."""
    stream = Stream(seed, Purpose.SIGNAL)
    x = np.zeros((intervals, size))
    for row in x:
        row[stream.subset(size, sparsity)] = stream.normal(sparsity)
    return x


def largest_coefficients(d: np.ndarray, interval: int, degree: int, sparsity: int, psi: Basis) -> np.ndarray:
    """The `sparsity` largest transform coefficients of each interval's window of `d`, and zeros."""
    x = psi.analyze(interval_windows(d, interval, degree)).copy()
    np.put_along_axis(x, np.argsort(np.abs(x), axis=1)[:, :-sparsity], 0, axis=1)
    return x


def join_sparse(x: np.ndarray, interval: int, psi: Basis) -> np.ndarray:
    """One sequence whose window in interval k is Psi x[k], with the least change to the nonzeros of `x`.

    Windows longer than the interval share coefficients with their neighbours, and must agree on them.
    """
    count, size = x.shape
    shared = size - interval
    if shared and count > 1:
        ends = psi.analyze(np.eye(size)[np.r_[:shared, interval:size]])
        supports = [np.flatnonzero(row) for row in x]
        starts = np.cumsum([0, *map(len, supports)])
        mismatch = np.zeros((count - 1, shared, starts[-1]))
        for k in range(count - 1):
            mismatch[k, :, starts[k] : starts[k + 1]] = ends[shared:, supports[k]]
            mismatch[k, :, starts[k + 1] : starts[k + 2]] = -ends[:shared, supports[k + 1]]
        matrix = mismatch.reshape((count - 1) * shared, -1)
        values = x[x != 0]
        x = x.copy()
        x[x != 0] = values - np.linalg.lstsq(matrix, matrix @ values, rcond=None)[0]
    windows = psi.synthesize(x)
    return np.concatenate([windows[:, :interval].ravel(), windows[-1, interval:]])


def _fitted_spline(cell: Cell, signal: Signal, source: Input, degree: int) -> np.ndarray:
    """The coefficients of a spline of `degree` through the start of a recording, its channels mixed."""
    interval = cell.acquisition.interval
    with open_audio(str(source.path), source.sample_rate) as audio:
        header = opening_header(cell.acquisition, audio.sample_rate, 1, audio.subtype)
        front = FrontEnd(header.frames_per_chip, interval, 0, header.hold)
        tape = Tape(audio.mixed().blocks(cell.acquisition.start, cell.acquisition.duration), (1,))
        samples = front.integrate(tape.read(*front.span(0, signal.intervals)), 0, signal.intervals)
    samples = samples[:, : replace(header, frames=tape.end).intervals].reshape(1, -1)
    if not samples.any():
        raise RdcsError("it starts with silence, which makes no sparse signal; give another recording")
    return np.hstack(list(correct([samples], 1, samples.size, 0, degree, "iir")))[0]


def signal_degree(cell: Cell) -> int:
    """The degree of the test signal. On point samples, the filter method seeks samples that are sparse themselves."""
    is_textbook = cell.acquisition.kernel == POINT_KERNEL and cell.recovery.method == "filter"
    return 0 if is_textbook else cell.recovery.degree


def _sparse_spline(cell: Cell, signal: Signal, source: Input) -> np.ndarray:
    """The test signal's coefficients, overhang included."""
    interval = cell.acquisition.interval
    degree = signal_degree(cell)
    psi = basis(cell.recovery.basis, cell.recovery.wavelet)
    extra = overhang(degree)
    trimmed = 0 if signal.overlap else extra
    if source.path is None:
        size = interval + 2 * (extra - trimmed)
        x = random_coefficients(signal.intervals, size, cell.sparsity, cell.acquisition.seed)
    else:
        d = _fitted_spline(cell, signal, source, degree)
        d = d[trimmed : len(d) - trimmed]
        x = largest_coefficients(d, interval, degree if signal.overlap else 0, cell.sparsity, psi)
    return np.pad(join_sparse(x, interval, psi), trimmed, "symmetric")


def energies(d: np.ndarray, header: Header, degree: int) -> np.ndarray:
    """The integral of the spline's square over each interval."""
    windows = interval_windows(d, header.interval, degree)
    return np.maximum(np.vecdot(windows, CorrectionMatrix(degree, degree, header.interval).apply(windows)), 0)


def measured(trial: Trial, signal: Signal) -> tuple[np.ndarray, Measurements]:
    """The test signal's coefficients, and its measurements. It is a spline, so (20) is its exact integral."""
    cell = trial.cell
    interval, degree = cell.acquisition.interval, signal_degree(cell)
    d = _sparse_spline(cell, signal, trial.source)
    rate = ceil(cell.acquisition.rate_for(DEFAULT_RATE))  # it matters only to a budget and a flip rate
    integrals = CorrectionMatrix(cell.acquisition.kernel, degree, interval).apply(interval_windows(d, interval, degree))
    settings = replace(trial.acquisition, rate=rate)
    while True:
        demodulators = Demodulators(settings, Sound.of(d[None], rate), trial.chips)
        if (theirs := demodulators.header.interval) != interval:
            raise RdcsError(f"the chips have an interval of {theirs}; give the [signal] that interval too")
        readings = demodulators.read_out(wrap_edges(integrals, interval)[None], 0)
        if not (changes := demodulators.revised()[0]):
            header = replace(demodulators.header, frames=len(d) - 2 * overhang(degree))
            return d, Measurements(header, demodulators.design, readings)
        settings = replace(settings, **changes)

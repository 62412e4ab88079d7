"""One trial of a sweep: measure, recover, score."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from math import ceil

import numpy as np

from rdcs.acquisition.demodulator import Demodulators, opening_header
from rdcs.acquisition.frontend import FrontEnd
from rdcs.common.errors import RdcsError, naming
from rdcs.common.streams import Tape, Threads, threads
from rdcs.evaluation.scores import Comparison, decibels
from rdcs.files.atomic import writing
from rdcs.files.audio_in import open_audio
from rdcs.files.audio_out import AudioWriter
from rdcs.jobs.codec import codec_snr_db
from rdcs.jobs.scoring import Scorers, scores_afterwards
from rdcs.model.measurements import Header, Measurements
from rdcs.model.signals.audio import mix_down
from rdcs.model.signals.bases import basis
from rdcs.model.signals.speakers import Layout
from rdcs.model.signals.splines import CorrectionMatrix, interval_windows, overhang, wrap_edges
from rdcs.recovery.output.correction import correct
from rdcs.recovery.pipeline.decoder import Decoder
from rdcs.running.tasks import Record
from rdcs.settings.options import DEFAULT_RATE, POINT_KERNEL, Acquisition, Recovery, is_plugged
from rdcs.sweep import sparse
from rdcs.sweep.grid import Cell, Signal
from rdcs.sweep.plan import Input, Trial

EXACT_DB = 70.0  # the paper's mark of a perfect recovery
_EXACT_TOL = 1e-5

_Recovered = tuple[Decoder, list[np.ndarray], Record]  # the coefficients, and how their recovery went
_Recover = Callable[[Measurements], _Recovered]


def _import_libraries(settings: Recovery) -> None:
    """Recover a few samples first, so that the first trial of a process is not charged for importing its solver."""
    if not (is_plugged(settings.method) or is_plugged(settings.solver)):
        _warm_up(settings.method, settings.solver)


@cache
def _warm_up(method: str, solver: str) -> None:
    demodulators = Demodulators(Acquisition(interval=16, chips="lfsr"), DEFAULT_RATE, 1, "FLOAT")
    pool = Threads(None, 1)
    taken = demodulators.collect([np.sin(np.arange(64.0))[None]], pool)
    list(Decoder(taken, Recovery(method=method, solver=solver)).coefficients(pool))


def _exacting(cell: Cell) -> Recovery:
    """The settings for a sparse signal. Unless the config says otherwise, admm solves tightly enough to be exact."""
    recovery = replace(cell.recovery, degree=_signal_degree(cell))
    is_open = recovery.by_interval and recovery.solver == "admm" and recovery.tol is None
    return replace(recovery, tol=_EXACT_TOL) if is_open else recovery


def run_trial(trial: Trial, perceptual: bool, extra_scores: Scorers, keep: str | None) -> Record:
    """The scores of one trial. Its sound is written to `keep`."""
    cell = trial.cell
    path = trial.source.path
    with naming(path or "random"), threads(1) as pool:
        user = trial.plugin.load() if trial.plugin else None
        recovery = _exacting(cell) if cell.signal else cell.recovery
        _import_libraries(recovery)
        started = time.perf_counter()

        def recover(measurements: Measurements) -> _Recovered:
            begun = time.perf_counter()
            decoder = Decoder(measurements, recovery, user)
            coefficients = list(decoder.coefficients(pool))
            seconds = round(time.perf_counter() - begun, 4)
            return decoder, coefficients, {"unconverged": decoder.outcome.unconverged, "recovery_seconds": seconds}

        if cell.signal is None:
            assert path is not None
            scores = _audio_trial(trial, path, pool, recover, perceptual, extra_scores, keep)
        else:
            scores = _sparse_trial(trial, cell.signal, recover)
    if "error" in scores:
        scores["error"] = f"{path}: {scores['error']}"
    return scores | {"seconds": round(time.perf_counter() - started, 3)}


def _audio_trial(
    trial: Trial, path: str, pool: Threads, recover: _Recover, perceptual: bool, extra_scores: Scorers, keep: str | None
) -> Record:
    settings = trial.acquisition
    with open_audio(path, trial.source.sample_rate) as audio:
        blocks = list(audio.excerpt(settings.start, settings.duration))
    demodulators = Demodulators(settings, audio.sample_rate, audio.channels, audio.subtype, trial.chips)
    measurements = demodulators.collect(blocks, pool)
    header = measurements.header
    if header.mono:
        blocks = list(map(mix_down, blocks))

    decoder, coefficients, record = recover(measurements)
    estimate = list(decoder.audio(coefficients))
    raw_audio = Decoder(measurements, replace(decoder.settings, raw=True), decoder.user).audio(coefficients)
    scores = Comparison(header.sample_rate, header.channels, header, perceptual).run(blocks, estimate)
    raw = Comparison(header.sample_rate, header.channels).run(blocks, raw_audio)
    if keep:  # as floats, so that the file has the score of its row
        layout = Layout() if header.mono else audio.layout
        with writing(keep) as file:
            AudioWriter("WAV", "FLOAT", header.sample_rate, header.channels, header.frames, layout).write(
                file, estimate
            )
    return record | {
        "snr_db": scores.snr_db,
        "raw_snr_db": raw.snr_db,
        "downsample_snr_db": scores.downsample_snr_db,
        "bandpass_snr_db": scores.bandpass_snr_db,
        "codec_snr_db": codec_snr_db(blocks, header.sample_rate, header),
        "bits_per_second": header.bits_per_second,
        "mse": scores.mse,
        "zimtohrli_mos": scores.zimtohrli_mos,
        **scores_afterwards(
            extra_scores, np.hstack(blocks), np.hstack(estimate), header.sample_rate, "the trial is kept"
        ),
        **(
            {"ratio": header.ratio, "branches": header.branches}
            if trial.cell.columns()["branches"] is None or trial.chips is not None
            else {}
        ),
        **({} if header.interval == settings.interval else {"interval": header.interval}),
        "warnings": [f"{path}: {warning}" for warning in audio.warnings + demodulators.warnings],
    }


def _fitted_spline(cell: Cell, signal: Signal, source: Input, degree: int) -> np.ndarray:
    """The coefficients of a spline of `degree` through the start of a recording, its channels mixed."""
    interval = cell.acquisition.interval
    assert source.path
    with open_audio(source.path, source.sample_rate) as audio:
        header = opening_header(cell.acquisition, audio.sample_rate, 1, audio.subtype)
        front = FrontEnd(header.frames_per_chip, interval, 0, header.hold)
        blocks = audio.excerpt(cell.acquisition.start, cell.acquisition.duration)
        tape = Tape(map(mix_down, blocks), (1,))
        samples = front.integrate(tape.read(*front.span(0, signal.intervals)), 0, signal.intervals)
    samples = samples[:, : replace(header, frames=tape.end).intervals].reshape(1, -1)
    if not samples.any():
        raise RdcsError("it starts with silence, which makes no sparse signal; give another recording")
    return np.hstack(list(correct([samples], 1, samples.size, 0, degree, "iir")))[0]


def _signal_degree(cell: Cell) -> int:
    """The degree of the test signal. On point samples, the filter method seeks samples that are sparse themselves."""
    is_textbook = cell.acquisition.kernel == POINT_KERNEL and cell.recovery.method == "filter"
    return 0 if is_textbook else cell.recovery.degree


def _sparse_spline(cell: Cell, signal: Signal, source: Input) -> np.ndarray:
    """The test signal's coefficients, overhang included."""
    interval = cell.acquisition.interval
    degree = _signal_degree(cell)
    psi = basis(cell.recovery.basis, cell.recovery.wavelet)
    extra = overhang(degree)
    trimmed = 0 if signal.overlap else extra
    if source.path is None:
        size = interval + 2 * (extra - trimmed)
        x = sparse.random_coefficients(signal.intervals, size, cell.sparsity, cell.acquisition.seed)
    else:
        d = _fitted_spline(cell, signal, source, degree)
        d = d[trimmed : len(d) - trimmed]
        x = sparse.largest_coefficients(d, interval, degree if signal.overlap else 0, cell.sparsity, psi)
    return np.pad(sparse.join_sparse(x, interval, psi), trimmed, "symmetric")


def _energies(d: np.ndarray, header: Header, degree: int) -> np.ndarray:
    """The integral of the spline's square over each interval."""
    windows = interval_windows(d, header.interval, degree)
    return np.maximum(np.vecdot(windows, CorrectionMatrix(degree, degree, header.interval).apply(windows)), 0)


def _sparse_trial(trial: Trial, signal: Signal, recover: _Recover) -> Record:
    cell = trial.cell
    interval = cell.acquisition.interval
    degree = _signal_degree(cell)
    d = _sparse_spline(cell, signal, trial.source)
    rate = ceil(cell.acquisition.rate_for(DEFAULT_RATE))  # it matters only to a budget and a flip rate
    demodulators = Demodulators(replace(trial.acquisition, rate=rate), rate, 1, "FLOAT", trial.chips)
    if demodulators.header.interval != interval:
        raise RdcsError(
            f"the chips have an interval of {demodulators.header.interval}; give the [signal] that interval too"
        )
    header = replace(demodulators.header, frames=len(d) - 2 * overhang(degree))
    # The signal is a spline, so (20) is its exact integral.
    integrals = CorrectionMatrix(header.kernel, degree, interval).apply(interval_windows(d, interval, degree))
    readings = demodulators.read_out(wrap_edges(integrals, interval)[None], 0)

    _, coefficients, record = recover(Measurements(header, demodulators.design, readings))
    estimate = np.hstack(coefficients)[0]
    energy = _energies(d, header, degree)
    error = _energies(d - estimate, header, degree)
    return record | {
        "snr_db": float(decibels(energy.sum(), error.sum())),
        "exact_share": float(np.mean(decibels(energy, error) >= EXACT_DB)),
    }

"""One trial of a sweep: measure, recover, score."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from math import ceil
from typing import NamedTuple

import numpy as np

from rdcs.acquisition.demodulator import Demodulators, opening_header
from rdcs.acquisition.frontend import FrontEnd
from rdcs.common.errors import RdcsError, naming
from rdcs.common.streams import Tape, Threads, threads
from rdcs.evaluation.scores import Comparison, decibels
from rdcs.files.atomic import writing
from rdcs.files.audio_in import open_audio
from rdcs.files.audio_out import AudioWriter
from rdcs.jobs.baselines import BASELINES, Source, score_baselines
from rdcs.jobs.scoring import Judge, Scorers, with_options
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
from rdcs.sweep.grid import LEAD, Cell, Signal
from rdcs.sweep.plan import Input, Trial
from rdcs.sweep.results import PER_SECOND

EXACT_DB = 70.0  # the paper's mark of a perfect recovery
_EXACT_TOL = 1e-5
_DIVERGED_DB = -6.0  # silence scores 0
_recent: dict[str, Record] = {}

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


class Scoring(NamedTuple):
    """What a trial on audio scores."""

    perceptual: bool
    scorers: Scorers
    baselines: tuple[str, ...] = tuple(BASELINES)
    recovers: bool = True  # or else only the baselines are wanted


def run_trial(trial: Trial, scoring: Scoring, keep: str | None) -> Record:
    """The scores of one trial. Its sound is written to `keep`."""
    cell = trial.cell
    path = trial.source.path
    with naming(path or "random"), threads(1) as pool:
        user = trial.plugin.load() if trial.plugin else None
        recovery = replace(_exacting(cell) if cell.signal else cell.recovery, basis=trial.atoms or cell.recovery.basis)
        _import_libraries(recovery)
        started = time.perf_counter()

        def recover(measurements: Measurements) -> _Recovered:
            begun = time.perf_counter()
            decoder = Decoder(measurements, recovery, user)
            coefficients = list(decoder.coefficients(pool))
            record = {"unconverged": decoder.outcome.unconverged, "diverged": bool(decoder.outcome.divergence)}
            return decoder, coefficients, record | {"recovery_seconds": round(time.perf_counter() - begun, 4)}

        scores = (
            _sparse_trial(trial, cell.signal, recover)
            if cell.signal
            else _audio_trial(trial, pool, recover, scoring, keep)
        )
    if "error" in scores:
        scores["error"] = f"{path}: {scores['error']}"
    if scores.get("snr_db", 0) < _DIVERGED_DB:
        scores["diverged"] = True
    return scores | {"seconds": round(time.perf_counter() - started, 3)}


def _baseline_columns(trial: Trial, source: Source, judge: Judge, names: tuple[str, ...]) -> Record:
    """The baselines' scores. A process keeps those of recent trials, since the entries of a race share them."""
    header = source.header
    bit_rate = header.bits and header.bits_per_second
    key = repr((trial.source.digest, header.start, header.frames, source.width, bit_rate, judge, names))
    if key not in _recent:
        scored = score_baselines(source, judge, names).items()
        _recent[key] = {
            f"{BASELINES[name].prefix}_{score}": scores[score] for name, scores in scored for score in scores
        }
    return _recent[key]


def _audio_trial(trial: Trial, pool: Threads, recover: _Recover, scoring: Scoring, keep: str | None) -> Record:
    settings = trial.acquisition
    with open_audio(str(trial.source.path), trial.source.sample_rate) as audio:
        blocks = list(audio.excerpt(settings.start, settings.duration))
    demodulators = Demodulators(settings, audio.sample_rate, audio.channels, audio.subtype, trial.chips)
    measurements = demodulators.collect(blocks, pool)
    header = measurements.header
    blocks = list(map(mix_down, blocks)) if header.mono else blocks
    scorers = with_options(scoring.scorers, trial.cell.recovery.options)
    judge = Judge(header.sample_rate, header.channels, scoring.perceptual, scorers, "the trial is kept")
    source = Source(lambda: blocks, header.sample_rate, header.channels, header)
    record = {PER_SECOND: header.ratio * header.rate, **_baseline_columns(trial, source, judge, scoring.baselines)}
    if not scoring.recovers:
        return record

    decoder, coefficients, recovered = recover(measurements)
    estimate = list(decoder.audio(coefficients))
    raw = Decoder(measurements, replace(decoder.settings, raw=True), decoder.user).audio(coefficients)
    if keep:  # as floats, so that the file has the score of its row
        layout = Layout() if header.mono else audio.layout
        with writing(keep) as file:
            AudioWriter("WAV", "FLOAT", header.sample_rate, header.channels, header.frames, layout).write(
                file, estimate
            )
    record = {"bits_per_second": header.bits_per_second} | record | recovered
    record |= {key: value for key, value in judge(blocks, estimate).items() if value is not None}
    if "downsample_snr_db" in record:
        record[LEAD] = record["snr_db"] - record["downsample_snr_db"]
    record["raw_snr_db"] = Comparison(header.sample_rate, header.channels).run(blocks, raw).snr_db
    if trial.cell.columns()["branches"] is None or trial.chips is not None:
        record |= {"ratio": header.ratio, "branches": header.branches}
    record |= {} if header.interval == settings.interval else {"interval": header.interval}
    return record | {"warnings": [f"{trial.source.path}: {text}" for text in audio.warnings + demodulators.warnings]}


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
        PER_SECOND: header.ratio * header.rate,
        "exact_share": float(np.mean(decibels(energy, error) >= EXACT_DB)),
    }

"""One trial of a sweep: measure, recover and score, by the verbs that the commands call."""

import time
from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from rdcs.acquisition.demodulator import Demodulators
from rdcs.common.errors import naming
from rdcs.evaluation.baselines import BASELINES, Brief, score_baselines
from rdcs.evaluation.scores import decibels
from rdcs.evaluation.scoring import Judge, with_options
from rdcs.files.atomic import writing
from rdcs.files.audio_out import AudioWriter
from rdcs.model.measurements import Measurements
from rdcs.model.signals.audio import Sound
from rdcs.recovery.pipeline.decoder import Decoder
from rdcs.running.processes import Record
from rdcs.running.threads import Threads, threads
from rdcs.settings.options import DEFAULT_RATE, Acquisition, Recovery, is_plugged
from rdcs.studies.sweep import sparse
from rdcs.studies.sweep.grid import LEAD, Signal
from rdcs.studies.sweep.plan import Trial
from rdcs.studies.sweep.results import PER_SECOND
from rdcs.verbs.compare import score
from rdcs.verbs.measure import Measuring, acquire
from rdcs.verbs.reconstruct import mark, recover

EXACT_DB = 70.0  # the paper's mark of a perfect recovery
_EXACT_TOL = 1e-5
_DIVERGED_DB = -6.0  # silence scores 0
_recent: dict[str, Record] = {}


class _Recovered(NamedTuple):
    decoder: Decoder
    coefficients: np.ndarray
    record: Record


def _spline(decoder: Decoder, samples: Iterable[np.ndarray]) -> tuple[Decoder, np.ndarray]:
    return decoder, np.hstack(list(decoder.coefficients(samples)))


@cache
def _warm_up(method: str, solver: str) -> None:
    """Recover a few samples, so that the first trial of a process is not charged for importing its solver."""
    if not (is_plugged(method) or is_plugged(solver)):
        sound = Sound.of(np.sin(np.arange(64.0))[None], DEFAULT_RATE)
        taken, _ = acquire(sound, Measuring(Acquisition(interval=16, chips="lfsr")), Threads(), Measurements.collected)
        recover(taken, Recovery(method=method, solver=solver), Threads(), _spline)


def _recovered(trial: Trial, settings: Recovery, measurements: Measurements, pool: Threads) -> _Recovered:
    settings = replace(settings, basis=trial.atoms or settings.basis)
    user = trial.plugin.load() if trial.plugin else None
    started = time.perf_counter()
    (decoder, coefficients), record = recover(measurements, settings, pool, _spline, user)
    kept = {key: record[key] for key in ("unconverged", "diverged")} | {PER_SECOND: measurements.header.per_second}
    return _Recovered(decoder, coefficients, kept | {"recovery_seconds": round(time.perf_counter() - started, 4)})


def _sparse_trial(trial: Trial, signal: Signal, pool: Threads) -> Record:
    """Unless the config says otherwise, admm solves tightly enough to be exact."""
    settings = replace(trial.cell.recovery, degree=sparse.signal_degree(trial.cell))
    if settings.by_interval and settings.solver == "admm" and settings.tol is None:
        settings = replace(settings, tol=_EXACT_TOL)
    d, measurements = sparse.measured(trial, signal)
    _, estimate, record = _recovered(trial, settings, measurements, pool)
    energy, error = (sparse.energies(x, measurements.header, settings.degree) for x in (d, d - estimate[0]))
    exact_share = float(np.mean(decibels(energy, error) >= EXACT_DB))
    return record | {"snr_db": float(decibels(energy.sum(), error.sum())), "exact_share": exact_share}


def _baseline_columns(trial: Trial, brief: Brief, judge: Judge, names: tuple[str, ...]) -> Record:
    """The baselines' scores. A process keeps those of recent trials, since the entries of a race share them."""
    header = brief.header
    is_ideal = not (header.noise or header.bits)
    device = header.seed, header.noise_seed, header.quantizer, header.interval / header.rate, header.bits_per_second
    key = repr((trial.source, trial.cell.converter, brief.width, is_ideal or device, judge, names))
    if key not in _recent:
        scored = score_baselines(brief, judge, names).items()
        _recent[key] = {
            f"{BASELINES[name].prefix}_{score}": scores[score] for name, scores in scored for score in scores
        }
    return _recent[key]


def _judge_of(trial: Trial, judge: Judge) -> Judge:
    return Judge(judge.perceptual, with_options(judge.scorers, trial.cell.recovery.options), "the trial is kept")


def _audio_trial(trial: Trial, pool: Threads, judge: Judge, baselines: tuple[str, ...], keep: str | None) -> Record:
    sound = trial.source.excerpt(trial.acquisition)
    call = Measuring(replace(trial.acquisition, start=None, duration=None), trial.chips)
    measurements, taken = acquire(sound, call, pool, Measurements.collected)
    header = measurements.header
    decoder, coefficients, record = _recovered(trial, trial.cell.recovery, measurements, pool)
    estimate, raw = (np.hstack(list(decoder.rendered([coefficients], is_raw))) for is_raw in (False, True))
    if keep:  # as floats, so that the file has the score of its row
        form = header.sample_rate, header.channels, header.frames, header.layout
        with writing(keep) as file:
            AudioWriter("WAV", "FLOAT", *form, mark(decoder.settings, {})).write(file, [estimate])
    reference = header.matching(sound).held()
    record |= score(reference, Sound.of(estimate, header.sample_rate), judge) | {
        "bits_per_second": header.bits_per_second
    }
    record |= _baseline_columns(trial, Brief(reference, header, header.per_second), judge.knowing(record), baselines)
    if record["downsample_snr_db"] is not None:
        record[LEAD] = record["snr_db"] - record["downsample_snr_db"]
    samples = reference.whole()
    record["raw_snr_db"] = float(decibels(np.sum(samples**2), np.sum((samples - raw) ** 2)))
    used = {name: getattr(header, name) for name in ("rate", "interval", "quantizer")}
    if trial.cell.columns()["branches"] is None or trial.chips is not None:
        used |= {"ratio": header.ratio, "branches": header.branches}
    return record | {"used": used, "chosen": taken["chosen"], "warnings": taken["warnings"]}


def run_trial(trial: Trial, judge: Judge, keep: str | None, baselines: tuple[str, ...] = tuple(BASELINES)) -> Record:
    """The scores of one trial, and of these baselines. Its sound is written to `keep`."""
    cell, path = trial.cell, trial.source.path
    with naming(path or "random"), threads(1) as pool:
        _warm_up(cell.recovery.method, cell.recovery.solver)
        started = time.perf_counter()
        if cell.signal:
            record = _sparse_trial(trial, cell.signal, pool)
        else:
            record = _audio_trial(trial, pool, _judge_of(trial, judge), baselines, keep)
    if "error" in record:
        record["error"] = f"{path}: {record['error']}"
    record["diverged"] |= record["snr_db"] < _DIVERGED_DB
    return record | {"seconds": round(time.perf_counter() - started, 3)}


def run_baseline(trial: Trial, judge: Judge, name: str, per_second: float) -> Record:
    """The scores of one baseline with the converter of a trial, at any number of samples a second."""
    with naming(trial.source.path), threads(1):
        sound = trial.source.excerpt(trial.acquisition)
        header = Demodulators(replace(trial.acquisition, start=None, duration=None), sound, trial.chips).header
        brief = Brief(header.matching(sound), header, per_second)
        return {PER_SECOND: per_second, **_baseline_columns(trial, brief, _judge_of(trial, judge), (name,))}

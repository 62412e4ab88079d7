"""A sweep from start to end: its plan, its trials, the search for a target, and its outputs."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from statistics import median_low
from typing import Any, NamedTuple, Protocol

from rdcs.common import VERSION
from rdcs.common.errors import UsageError, require
from rdcs.common.text import counted
from rdcs.evaluation.scoring import Judge, scorers
from rdcs.files.names import make_folder, recordings
from rdcs.running.plugins import Plugins
from rdcs.running.processes import Record, Task
from rdcs.settings.entries import SCORES
from rdcs.studies.sweep import earlier
from rdcs.studies.sweep.grid import RESERVED, SweepGrid, budgets_for, read_grid
from rdcs.studies.sweep.needed import Need, searches
from rdcs.studies.sweep.outputs import Outputs, claimed, summary_names, write_outputs
from rdcs.studies.sweep.plan import Trial, named_inputs, plan_trials
from rdcs.studies.sweep.results import RESULTS, SUPERSEDED, Results
from rdcs.studies.sweep.trial import run_trial

_SAMPLES_RATE = 44100  # of the shipped music


class Run(Protocol):
    """Runs tasks that read and write these files, and gives each one's index and record as it ends."""

    def __call__(
        self, title: str, tasks: Sequence[Task], reads: Sequence[str], writes: Sequence[str]
    ) -> Iterable[tuple[int, Record]]: ...


class Sweep(NamedTuple):
    """What a call of `rdcs sweep` asks for."""

    config: str
    audio: Sequence[str]
    folder: Path
    flags: Mapping[str, Any]  # the settings that win over the config's
    plugins: Plugins
    scores: Sequence[str]
    perceptual: bool
    sample_rate: int | None  # of an array that states none
    keeps_audio: bool
    force: bool


class Ending(NamedTuple):
    grid: SweepGrid
    outputs: Outputs | None
    trials: int
    is_complete: bool


def _tell(
    trial: Trial, record: Record, grid: SweepGrid, say: Callable[[str], None], warn: Callable[[str], None]
) -> None:
    """What a trial chose, and its warnings. A budget that rdcs chose draws none, as the table shows what was taken."""
    for choice in record.get("chosen", ()):
        say(f"{trial.source.name}: chose {choice}")
    case = f"in the case {trial.cell.name}, " if trial.cell.name else ""
    for warning in record.get("warnings", ()):
        if not (grid.chose_budgets and warning.startswith("--budget")):
            warn(f"{trial.source.name}: {case}{warning}")


def run_sweep(call: Sweep, run: Run, say: Callable[[str], None], warn: Callable[[str], None]) -> Ending:
    """`say` takes news for the user who is waiting."""
    aimed_at = (call.flags["target"] or "").partition("=")[0].strip()
    scores = [*call.scores, aimed_at] if aimed_at in SCORES or ":" in aimed_at else call.scores
    extra_scores = scorers(scores, call.plugins, RESERVED)
    names, passed_over = recordings(call.audio, str(call.folder))
    inputs = named_inputs(names, call.sample_rate)
    stored = call.folder / RESULTS
    rate = median_low([source.rate for source in inputs] or [_SAMPLES_RATE])
    grid = read_grid(
        call.config,
        extra_scores,
        call.plugins,
        call.flags,
        lambda: budgets_for(rate, () if call.force else earlier.budgets(stored)),
    )
    plan = plan_trials(grid, inputs, call.plugins, not call.force and earlier.shares_noise(stored))
    judge = Judge(call.perceptual or "zimtohrli_mos" in grid.study.y, extra_scores)
    if judge.perceptual:
        require("zimtohrli", "the perceptual score", UsageError)
    for warning in grid.warnings + plan.warnings:
        warn(warning)
    if passed_over:
        say(f"Took {counted(len(inputs), 'recording')}, and passed over {counted(passed_over, 'other file')}")
    reads = list({trial.source.path: None for trial in plan.trials if trial.source.path})
    with claimed(call.folder) as folder:
        folder.check(summary_names(grid.study.y, bool(grid.study.target)), [*reads, *grid.files], call.force)
        results = Results(stored, plan, grid, judge, afresh=call.force)
        todo = results.missing(call.keeps_audio)
        if todo:  # which they would no longer sum up
            folder.remove_summaries()
        if results.superseded:
            count = counted(results.superseded, "trial")
            warn(
                f"{call.folder}: {count} of an earlier release meant something else, so they run again; "
                f"{SUPERSEDED} keeps them"
            )
        if len(todo) < len(plan.trials):
            say(f"Resuming: {len(plan.trials) - len(todo)} of {len(plan.trials)} trials are done")
        if todo and any(row["version"] != VERSION for row in results.rows):
            warn(f"{call.folder}: another release began it, and may have scored otherwise; --force starts afresh")
        if call.keeps_audio:
            make_folder(call.folder / "audio")
        kept = [
            f"audio/{trial.audio_name(grid.axes)}" if call.keeps_audio and not trial.cell.signal else None
            for trial in todo
        ]
        paths = [name and str(call.folder.absolute() / name) for name in kept]
        tasks: list[Task] = [partial(run_trial, trial, judge, path) for trial, path in zip(todo, paths, strict=True)]
        for index, record in run(f"Running {counted(len(todo), 'trial')}", tasks, reads, [*filter(None, paths)]):
            _tell(todo[index], record, grid, say, warn)
            if "snr_db" in record:
                results.add(todo[index], record | {"audio": kept[index]})
        results.tidy()
        tasks = list(searches(grid, results.done, judge)) if grid.study.target else []
        found = dict(run("Searching for the target", tasks, reads, ())) if tasks else {}
        needs = [Need(**found[index]) for index in sorted(found) if "error" not in found[index]]
        outputs = write_outputs(grid, rows, extra_scores, call.folder, needs) if (rows := results.distinct) else None
        folder.record(*outputs.paths if outputs else ())
    return Ending(grid, outputs, len(rows), not results.missing(call.keeps_audio) and len(needs) == len(tasks))

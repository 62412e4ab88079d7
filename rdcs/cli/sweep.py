"""The `sweep` command."""

from collections.abc import Iterator, Sequence
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rdcs import __version__
from rdcs.cli import console, flags
from rdcs.cli.flags import Text, flag
from rdcs.cli.settings import FlagsOf, Given
from rdcs.common import extras
from rdcs.common.errors import UsageError
from rdcs.common.quoting import counted
from rdcs.jobs.plan import make_folder
from rdcs.running.tasks import Record, Task
from rdcs.settings.entries import SCORES
from rdcs.settings.options import Acquisition, Recovery

if TYPE_CHECKING:
    from rdcs.sweep.grid import SweepGrid
    from rdcs.sweep.outputs import Outputs

EXAMPLES = (
    "rdcs sweep payoff recordings/ --target snr_db=18",
    "rdcs sweep rivals song.wav",
    "rdcs sweep table4 -o table4 --trials 1",
    "rdcs sweep ratios *.flac -o ratios",
)


def _show(outputs: "Outputs", grid: "SweepGrid", trials: int) -> None:
    from rdcs.sweep.tables import markdown

    for table in outputs.tables[grid.study.phase_map :]:  # a map's hundreds of cells say less than its picture
        if grid.study.across or table is not outputs.tables[0]:
            for line in markdown(table):
                console.say(line)
        else:
            console.say_wide_table(table.rows[0], table.rows[1:], table.text_columns)
            if any(cell.get("snr_diff_db") is not None for cell in outputs.summary):
                console.say("diff: from the first entry, paired")
    if any(cell.acquisition.noise or cell.acquisition.bits for cell in grid.cells if not cell.signal):
        console.say("Plain downsampling is scored with no noise and no quantization.")
    for note in outputs.notes if not grid.study.phase_map else ():
        console.say(note)
    console.say(f"{counted(trials, 'trial')}; wrote {', '.join(map(str, outputs.paths))}")


def sweep(
    config: Annotated[
        str,
        flags.argument(
            "CONFIG", "payoff, rivals, phase, ratios, chips, tolerances, fig5 to fig7, table3, table4, or a TOML file."
        ),
    ],
    audio: Annotated[list[str] | None, flags.files("[AUDIO...]", "Files or folders. Default: rdcs's samples.")] = None,
    output: Annotated[
        Text, flag("DIR", "Default: the config's name.", "--output", "-o", "--out-dir", panel=flags.FILES)
    ] = None,
    trials: Annotated[Text, flag("T", "Seeds for each cell and input. Default: the config's.")] = None,
    target: Annotated[Text, flag("SCORE=VALUE", "Find the measurements a second that reach this score.")] = None,
    keep_audio: Annotated[bool, flags.toggle("--keep-audio", "Write each trial's sound into DIR/audio.")] = False,
    perceptual: flags.Perceptual = False,
    score: flags.Scoring = None,
    plugin: flags.Plugins = None,
    sample_rate: flags.ArrayRate = None,
    *,
    part: Annotated[Given, FlagsOf(Acquisition, only=("start", "duration"))],
    passed: Annotated[Given, FlagsOf(Recovery, only=("options",))],
    cores: flags.Cores,
    reporting: flags.Reporting,
) -> None:
    """Run a grid of settings × seeds × inputs, such as the paper's experiments. It resumes, unless --force."""
    from rdcs.jobs.folders import recordings
    from rdcs.jobs.plugins import Plugins
    from rdcs.jobs.scoring import scorers
    from rdcs.sweep import earlier, needed
    from rdcs.sweep.grid import RESERVED, read_grid
    from rdcs.sweep.outputs import write_outputs
    from rdcs.sweep.plan import plan_trials
    from rdcs.sweep.results import Results
    from rdcs.sweep.trial import Scoring, run_trial

    plugins = Plugins(plugin or [])
    aimed_at = (target or "").partition("=")[0].strip()
    extra_scores = scorers([*(score or []), *[aimed_at] * (aimed_at in SCORES or ":" in aimed_at)], plugins, RESERVED)
    grid = read_grid(config, extra_scores, plugins, part | passed | {"trials": trials, "target": target})
    workers = cores.workers()
    folder = Path(output or Path(config).stem)
    shares_noise = not reporting.force and earlier.shares_noise(folder / "results.csv")
    inputs = recordings(audio or [], str(folder))
    plan = plan_trials(grid, inputs, grid.study.trials, plugins, flags.array_rate(sample_rate), shares_noise)
    warn_once = cache(console.warn)
    fail_once = cache(console.fail)
    for warning in grid.warnings + plan.warnings:
        warn_once(warning)
    if perceptual := perceptual or "zimtohrli_mos" in grid.study.y:
        extras.require("zimtohrli", "the perceptual score", UsageError)
    scoring = Scoring(perceptual, extra_scores)
    make_folder(folder / "audio" if keep_audio else folder)
    results = Results(folder / "results.csv", plan, grid, extra_scores, afresh=reporting.force)
    todo = results.missing(perceptual, keep_audio)
    if len(todo) < len(plan.trials) and not reporting.quiet:
        console.say(f"Resuming: {len(plan.trials) - len(todo)} of {len(plan.trials)} trials are done", aside=True)
    if todo and any(row["version"] != __version__ for row in results.rows):
        console.warn(f"{folder}: another release began it, and may have scored otherwise; --force starts afresh")
    reads = list({trial.source.path: None for trial in plan.trials if trial.source.path})

    def run(title: str, tasks: Sequence[Task], writes: Sequence[str] = ()) -> Iterator[tuple[int, Record]]:
        with console.progress_bar(title, reporting.quiet) as progress:
            for ended, (index, record) in enumerate(workers.run(tasks, reads, writes), start=1):
                progress(ended / len(tasks))
                for warning in record.get("warnings", ()):
                    warn_once(warning)
                if "error" in record:
                    fail_once(record["error"], record.get("traceback", ""))
                yield index, record

    kept = [f"audio/{trial.audio_name(grid.axes)}" if keep_audio and not trial.cell.signal else None for trial in todo]
    paths = [name and str(folder.absolute() / name) for name in kept]
    tasks: list[Task] = [partial(run_trial, trial, scoring, path) for trial, path in zip(todo, paths, strict=True)]
    for index, record in run(f"Running {counted(len(todo), 'trial')}", tasks, [*filter(None, paths)]):
        if "snr_db" in record:
            results.add(todo[index], record | {"audio": kept[index]})
    results.tidy()

    tasks = list(needed.searches(grid, results.done, scoring)) if grid.study.target else []
    found = dict(run("Searching for the target", tasks)) if tasks else {}
    needs = [needed.Need(**found[index]) for index in sorted(found) if "error" not in found[index]]
    if results.distinct:
        outputs = write_outputs(grid, results.distinct, extra_scores, folder, needs)
        for warning in outputs.warnings:
            console.warn(warning)
        for cell in outputs.summary if reporting.json else ():
            console.say_json(cell)
        if reporting.talkative:
            _show(outputs, grid, len(results.distinct))
    raise typer.Exit(int(bool(results.missing(perceptual, keep_audio)) or len(needs) < len(tasks)))

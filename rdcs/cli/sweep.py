"""The `sweep` command."""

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
from rdcs.settings.options import Acquisition

if TYPE_CHECKING:
    from rdcs.jobs.scoring import Scorers
    from rdcs.sweep.grid import SweepGrid
    from rdcs.sweep.results import Row

EXAMPLES = (
    "rdcs sweep rivals song.wav",
    "rdcs sweep table4 -o table4 --trials 1",
    "rdcs sweep ratios *.flac -o ratios",
)


def _conclude(
    grid: "SweepGrid", rows: "list[Row]", extra_scores: "Scorers", folder: Path, reporting: flags.Reporting
) -> None:
    """Write the summary and the plots, and show the summary."""
    from rdcs.sweep.outputs import write_outputs
    from rdcs.sweep.tables import markdown

    summary, tables, note, written, warnings = write_outputs(grid, rows, extra_scores, folder)
    for warning in warnings:
        console.warn(warning)
    if reporting.json:
        for cell in summary:
            console.say_json(cell)
    elif not reporting.quiet:
        if grid.study.across:
            for line in (line for table in tables for line in markdown(table)):
                console.say(line)
        elif not grid.study.phase_map:  # whose hundreds of cells say less than its picture
            heading, *body = tables[0].rows
            console.say_wide_table(heading, body, tables[0].text_columns)
            if any(cell.get("snr_diff_db") is not None for cell in summary):
                console.say("diff: from the first entry, paired")
        if note and not grid.study.phase_map:
            console.say(note)
        if any(cell.acquisition.noise or cell.acquisition.bits for cell in grid.cells if not cell.signal):
            console.say("Plain downsampling is scored with no noise and no quantization.")
        console.say(f"{counted(len(rows), 'trial')}; wrote {', '.join(map(str, written))}")


def sweep(
    config: Annotated[
        str,
        flags.argument(
            "CONFIG", "rivals, phase, fig5, table3, fig6, table4, fig7, ratios, chips, tolerances, or a TOML file."
        ),
    ],
    audio: Annotated[list[str] | None, flags.files("[AUDIO...]", "Default: the samples that rdcs ships.")] = None,
    output: Annotated[
        Text, flag("DIR", "Default: the config's name.", "--output", "-o", "--out-dir", panel=flags.FILES)
    ] = None,
    trials: Annotated[Text, flag("T", "Seeds for each cell and input. Default: the config's.")] = None,
    keep_audio: Annotated[bool, flags.toggle("--keep-audio", "Write each trial's sound into DIR/audio.")] = False,
    perceptual: flags.Perceptual = False,
    score: flags.Scoring = None,
    plugin: flags.Plugins = None,
    sample_rate: flags.ArrayRate = None,
    *,
    part: Annotated[Given, FlagsOf(Acquisition, only=("start", "duration"))],
    cores: flags.Cores,
    reporting: flags.Reporting,
) -> None:
    """Run a grid of settings × seeds × inputs, such as the paper's experiments. It resumes, unless --force."""
    from rdcs.jobs.plugins import Plugins
    from rdcs.jobs.scoring import scorers
    from rdcs.sweep.grid import RESERVED, Study, read_grid
    from rdcs.sweep.plan import plan_trials
    from rdcs.sweep.results import Results, predates_noise_seeds
    from rdcs.sweep.trial import run_trial

    plugins = Plugins(plugin or [])
    extra_scores = scorers(score, plugins, RESERVED)
    grid = read_grid(config, extra_scores, **part)
    workers = cores.workers()
    count = Study.layered({"trials": grid.study.trials}, {"trials": trials}).trials
    folder = Path(output or Path(config).stem)
    shares_noise = not reporting.force and predates_noise_seeds(folder / "results.csv")
    plan = plan_trials(grid, audio or [], count, plugins, flags.array_rate(sample_rate), shares_noise)
    planned = plan.trials
    for warning in plan.warnings:
        console.warn(warning)
    if perceptual := perceptual or "zimtohrli_mos" in grid.study.y:
        extras.require("zimtohrli", "the perceptual score", UsageError)
    make_folder(folder / "audio" if keep_audio else folder)
    results = Results(folder / "results.csv", plan, grid.axes, extra_scores, afresh=reporting.force)
    todo = results.missing(perceptual, keep_audio)
    warn_once = cache(console.warn)
    fail_once = cache(console.fail)
    if len(todo) < len(planned) and not reporting.quiet:
        console.say(f"Resuming: {len(planned) - len(todo)} of {len(planned)} trials are done", aside=True)
    if todo and any(row["version"] != __version__ for row in results.rows):
        console.warn(f"{folder}: another release began it, and may have scored otherwise; --force starts afresh")

    with console.progress_bar(f"Running {counted(len(todo), 'trial')}", reporting.quiet) as progress:
        kept = [
            f"audio/{trial.audio_name(grid.axes)}" if keep_audio and not trial.cell.signal else None for trial in todo
        ]
        paths = [name and str(folder.absolute() / name) for name in kept]
        tasks = [
            partial(run_trial, trial, perceptual, extra_scores, path) for trial, path in zip(todo, paths, strict=True)
        ]
        reads = [trial.source.path for trial in todo if trial.source.path]
        for ended, (index, record) in enumerate(workers.run(tasks, reads, [*filter(None, paths)]), start=1):
            progress(ended / len(todo))
            for warning in record.get("warnings", ()):
                warn_once(warning)
            if "error" in record:
                fail_once(record["error"], record.get("traceback", ""))
            if "snr_db" in record:
                results.add(todo[index], record | {"audio": kept[index]})
    results.tidy()
    if results.distinct:
        _conclude(grid, results.distinct, extra_scores, folder, reporting)
    raise typer.Exit(int(bool(results.missing(perceptual, keep_audio))))

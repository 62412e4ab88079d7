"""rdcs sweep"""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rdcs.cli import console, flags
from rdcs.cli.batch import workers_from
from rdcs.cli.flags import Text, flag
from rdcs.errors import RdcsError
from rdcs.files.pictures import check_picture, save_picture
from rdcs.jobs.plan import make_folder

if TYPE_CHECKING:
    from rdcs.sweep.grid import Grid
    from rdcs.sweep.results import Row

EXAMPLES = flags.examples("rdcs sweep table4 -o table4 --trials 1", "rdcs sweep ratios *.flac -o ratios")


def _shown(name: str, value: object) -> str:
    if isinstance(value, float):
        return f"{value:.2f}" if name.endswith("_db") else f"{value:.4f}"
    return "-" if value in (None, "") else str(value)


def _conclude(grid: "Grid", rows: "list[Row]", folder: Path, json: bool, quiet: bool) -> None:
    """Write the summary and the plots, and show the summary."""
    from rdcs.sweep.plots import draw
    from rdcs.sweep.results import as_text, write_csv
    from rdcs.sweep.summary import summarize, values

    summary, written = summarize(rows, grid.axes), [folder / "results.csv", folder / "summary.csv"]
    write_csv(written[1], [summary[0], *(map(as_text, cell.values()) for cell in summary)])
    try:
        for score in filter(partial(values, rows), grid.study.y):
            check_picture(path := folder / f"{score}.png")
            save_picture(path, draw(grid, rows, score))
            written.append(path)
    except RdcsError as error:
        console.warn(str(error))
    if json:
        for cell in summary:
            console.say_json(cell)
    elif not quiet:
        console.say_table([list(summary[0]), *([_shown(*item) for item in cell.items()] for cell in summary)])
        console.say(f"{console.counted(len(rows), 'trial')}; wrote {', '.join(map(str, written))}")


def sweep(
    context: typer.Context,
    config: Annotated[str, flags.argument("CONFIG", "fig5, table3, fig6, table4, fig7, ratios, or a TOML file.")],
    audio: Annotated[list[str] | None, flags.argument("[AUDIO...]", "Default: the samples that rdcs ships.")] = None,
    output: Annotated[
        Text, flag("DIR", "Default: the config's name.", "--output", "-o", "--out-dir", panel=flags.FILES)
    ] = None,
    trials: Annotated[Text, flag("T", "Seeds for each cell and input. Default: the config's.")] = None,
    force: Annotated[bool, flags.toggle("--force", "Start afresh, where the default is to resume.")] = False,
    jobs: flags.Jobs = None,
    scheduler: flags.Scheduler = None,
    json: flags.Json = False,
    quiet: flags.Quiet = False,
) -> None:
    """Run a grid of settings × seeds × inputs, such as the paper's experiments."""
    from rdcs.sweep.grid import Study, read_grid
    from rdcs.sweep.plan import plan_trials
    from rdcs.sweep.results import Results
    from rdcs.sweep.trial import run_trial

    grid, workers = read_grid(config), workers_from(context.params)
    count = Study.layered({"trials": grid.study.trials}, {"trials": trials}).trials
    planned = plan_trials(grid, audio or [], count)
    folder = Path(output or Path(config).stem)
    make_folder(folder)
    results = Results(folder / "results.csv", planned, afresh=force)
    todo, errors = results.missing(), set()
    if len(todo) < len(planned) and not quiet:
        console.say(f"Resuming: {len(planned) - len(todo)} of {len(planned)} trials are done", aside=True)

    with console.progress_bar(f"Running {console.counted(len(todo), 'trial')}", quiet) as progress:
        tasks = [partial(run_trial, trial.cell, trial.source.path) for trial in todo]
        for ended, (index, record) in enumerate(workers.run(tasks), start=1):
            progress(ended / len(todo))
            if "error" not in record:
                results.add(todo[index], record)
            elif record["error"] not in errors:
                errors.add(record["error"])
                console.fail(record["error"])
    results.tidy()
    if results.rows:
        _conclude(grid, results.rows, folder, json, quiet)
    raise typer.Exit(int(bool(errors)))

"""The `sweep` command."""

import re
import shutil
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Annotated

import typer

from rdcs.cli import console, flags
from rdcs.cli.command import FlagsOf, Given
from rdcs.cli.flags import Text, flag
from rdcs.common.text import counted
from rdcs.running.plugins import Plugins
from rdcs.running.processes import Record, Task
from rdcs.settings.options import Acquisition, Recovery
from rdcs.studies.sweep.grid import DIFFERENCE, SweepGrid
from rdcs.studies.sweep.outputs import Outputs
from rdcs.studies.sweep.run import Sweep, run_sweep

_OF_THE_OUTPUT = ("sample_rate", "subtype", "derivative")  # a sweep scores the audio as it came
_MOST_ALIKE = 3


def _sparing(say: Callable[[str], None]) -> Callable[[str], None]:
    """Says each message once, and only the first few of those that differ in an input's name or in numbers."""
    counts: Counter[str] = Counter()

    @cache
    def spared(message: str) -> None:
        counts[kind := re.sub(r"^.*?: |\d", "", message)] += 1
        if counts[kind] <= _MOST_ALIKE:
            say(message + (" (any more of this kind are left out)" if counts[kind] == _MOST_ALIKE else ""))

    return spared


def _show(outputs: Outputs, grid: SweepGrid) -> None:
    if grid.study.phase_map:  # whose hundreds of cells say less than its picture
        return
    for table in outputs.tables:
        if grid.study.across or table is not outputs.tables[0]:
            lines = [table.caption, "", *table.drawn("pipe").splitlines(), ""]
        else:
            lines = table.within(shutil.get_terminal_size().columns).drawn("plain").splitlines()
            if DIFFERENCE in table.rows[0]:
                lines.append("diff: from the first entry, paired")
        for line in lines:
            console.say(line)
    for note in outputs.notes:
        console.say(note)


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
    measuring: Annotated[Given, FlagsOf(Acquisition, shown=("start", "duration", "noise", "bits"))],
    recovering: Annotated[Given, FlagsOf(Recovery, without=_OF_THE_OUTPUT, shown=("options",))],
    cores: flags.Cores,
    reporting: flags.Reporting,
) -> None:
    """Run a grid of settings × seeds × inputs, such as the paper's experiments. It resumes, unless --force.
    Any setting of measure or reconstruct may be given as a flag, and wins over the config.

    rdcs sweep payoff recordings/ --target snr_db=18
    rdcs sweep payoff recordings/ --target snr_db=15 --bits 10 --noise 1%
    rdcs sweep rivals song.wav
    rdcs sweep table4 -o table4 --trials 1
    rdcs sweep ratios *.flac -o ratios
    """
    workers = cores.workers()
    warn, fail = _sparing(console.warn), cache(console.fail)
    say = _sparing(lambda news: None if reporting.quiet else console.say(news, aside=True))

    def run(
        title: str, tasks: Sequence[Task], reads: Sequence[str], writes: Sequence[str]
    ) -> Iterator[tuple[int, Record]]:
        with console.progress_bar(title, reporting.quiet) as progress:
            for ended, (index, record) in enumerate(workers.run(tasks, reads, writes), start=1):
                progress(ended / len(tasks))
                if "error" in record:
                    fail(record["error"], record.get("traceback", ""))
                yield index, record

    folder = Path(output or Path(config).stem)
    given = measuring | recovering | {"trials": trials, "target": target}
    scoring = Plugins(plugin or []), score or [], perceptual
    call = Sweep(
        config, audio or [], folder, given, *scoring, flags.array_rate(sample_rate), keep_audio, reporting.force
    )
    grid, outputs, count, is_complete = run_sweep(call, run, say, warn)
    if outputs:
        for warning in outputs.warnings:
            warn(warning)
        for cell in outputs.summary if reporting.json else ():
            console.say_json(cell)
        if reporting.talkative:
            _show(outputs, grid)
            console.say(
                f"{counted(count, 'trial')}; wrote {', '.join(map(str, [folder / 'results.csv', *outputs.paths]))}"
            )
    raise typer.Exit(0 if is_complete else 1)

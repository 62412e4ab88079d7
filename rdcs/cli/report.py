"""The `report` command."""

from functools import partial
from pathlib import Path
from typing import Annotated

from rdcs.cli import flags
from rdcs.cli.batch import FileBatch
from rdcs.cli.command import FlagsOf, Given
from rdcs.cli.flags import flag
from rdcs.common.errors import UsageError
from rdcs.evaluation.scoring import scorers, with_options
from rdcs.files.names import SOUND
from rdcs.running.plugins import Plugins, refuse_untaken
from rdcs.running.processes import Record
from rdcs.settings.config import config_files, configure
from rdcs.settings.options import BASES, Acquisition, Recovery
from rdcs.settings.schema import STUDIES
from rdcs.studies.report.page import report_file
from rdcs.studies.report.versions import MOST_SECONDS, Call, Contents
from rdcs.verbs.measure import Measuring

_SECONDS = 10

Several = list[str] | None


def _each(values: Several) -> list[str]:
    return list(dict.fromkeys(value for listed in values or () for value in listed.split(",")))


def _summary(record: Record) -> str:
    return (
        f"{record['seconds']:.2f} s, the original and {len(record['versions'])} versions, "
        f"{record['bytes'] / 1e6:.1f} MB; open it in a browser"
    )


def report(
    inputs: Annotated[list[str], flags.files("AUDIO...", "Recordings; - is standard input.")],
    ratio: Annotated[Several, flag("M/N,...", "Measurements per chip: one or several. Default: 0.5.")] = None,
    budget: Annotated[Several, flag("HZ,...", "Measurements a second a channel: one or several.")] = None,
    branches: Annotated[Several, flag("M,...", "Demodulators per channel: one or several.", panel=STUDIES)] = None,
    method: Annotated[Several, flag("NAME,...", "Further versions: filter, or a plug-in's.", panel=STUDIES)] = None,
    solver: Annotated[Several, flag("NAME,...", "Further versions: spgl1, or a plug-in's.", panel=STUDIES)] = None,
    *,
    given: Annotated[Given, FlagsOf(Acquisition, without=Acquisition.exclusive)],
    passed: Annotated[Given, FlagsOf(Recovery, only=("options",))],
    batching: flags.Batching,
    config: flags.Config = None,
    score: flags.Scoring = None,
    plugin: flags.Plugins = None,
    sample_rate: flags.ArrayRate = None,
) -> None:
    """Write a page on which to hear each method: song.wav -> song.html. It takes the first 10 s unless told.

    rdcs report song.wav
    rdcs report song.m4a --start 1:30 --budget 12k,6k
    rdcs report song.wav --plugin mine.py --solver mine:omp
    """
    listed = {"ratio": ratio, "budget": budget, "branches": branches}
    sizes = [{name: value} for name, values in listed.items() for value in _each(values)] or [{}]
    if batching.output and Path(batching.output).suffix.lower() not in ("", ".html", ".htm", ".xhtml"):
        raise UsageError(f"{batching.output}: a report is a page that plays sound; end the name in .html")
    (duration,) = {configure(Acquisition, config, size | given).duration for size in sizes}
    if duration and duration > MOST_SECONDS:
        raise UsageError(f"a page holds at most {MOST_SECONDS} s; give a shorter --duration")
    calls = [Call(config, size | given | ({} if duration else {"duration": _SECONDS})) for size in sizes]
    configured = configure(Recovery, config, {})
    solvers = [Recovery(solver=name).solver for name in _each(solver)] or [configured.solver]
    methods = [Recovery(method=name).method for name in _each(method)] or [configured.method]
    further = [("solver", name) for name in solvers if name != "admm"]
    further += [("method", name) for name in methods if name not in ("embedded", "joint")]
    if plugin and not score and not any(":" in name for _, name in further):
        raise UsageError("--plugin needs something to run; add one, as in --solver mine:omp")
    plugins = Plugins(plugin or [])
    options = configure(Recovery, config, passed).options
    added = with_options(scorers(score, plugins), options)
    taken = [plugged.given(options).options for kind, name in further if (plugged := plugins.function(kind, name))]
    refuse_untaken(options, [*taken, *(scorer.options for scorer in added.values())])
    measuring = Measuring.of(config, sizes[0] | given)
    paths = [*config_files(config), *plugins.files(options), *filter(None, [measuring.settings.chips_from])]
    if configured.basis not in BASES:
        paths.append(configured.basis)
    batch = FileBatch(inputs, batching, SOUND, ".html", also_read=paths, warnings=measuring.warnings)
    contents = Contents(calls, further, plugins, added, flags.array_rate(sample_rate), options, [*paths, config or ""])
    batch.run("Reporting on", partial(report_file, contents=contents), _summary)

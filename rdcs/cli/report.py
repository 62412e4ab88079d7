"""rdcs report"""

from functools import partial
from typing import Annotated

from rdcs.cli import flags
from rdcs.cli.batch import Batch
from rdcs.cli.flags import STUDIES, flag
from rdcs.cli.settings import DesignFlags
from rdcs.common.errors import UsageError
from rdcs.running.tasks import Record
from rdcs.settings.config import configure
from rdcs.settings.options import Acquisition, Recovery

EXAMPLES = (
    "rdcs report song.wav",
    "rdcs report song.m4a --start 1:30 --budget 12k,6k",
    "rdcs report song.wav --plugin mine.py --solver mine:omp",
)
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
    solver: Annotated[Several, flag("NAME,...", "Further versions: spgl1, or a plug-in's.", panel=STUDIES)] = None,
    *,
    given: DesignFlags,
    batching: flags.Batching,
    config: flags.Config = None,
    plugin: flags.Plugins = None,
) -> None:
    """Write a page on which to hear each method: song.wav -> song.html. It takes the first 10 s unless told."""
    from rdcs.jobs.plugins import Plugins
    from rdcs.report.job import report_file
    from rdcs.report.recipes import Call
    from rdcs.report.versions import MOST_SECONDS

    listed = {"ratio": ratio, "budget": budget, "branches": branches}
    sizes = [{name: value} for name, values in listed.items() for value in _each(values)] or [{}]
    (duration,) = {configure(Acquisition, config, size | vars(given)).duration for size in sizes}
    if duration and duration > MOST_SECONDS:
        raise UsageError(f"a page holds at most {MOST_SECONDS} s; give a shorter --duration")
    calls = [Call(config, size | vars(given) | ({} if duration else {"duration": _SECONDS})) for size in sizes]
    names = [Recovery(solver=name).solver for name in _each(solver)] or [configure(Recovery, config, {}).solver]
    if plugin and names == ["admm"]:
        raise UsageError("--plugin needs a solver to run; add one, as in --solver mine:omp")
    batch, plugins = Batch(inputs, batching, ".html"), Plugins(plugin or [])
    solvers = {name: plugins.serving(name) for name in names if name != "admm"}
    batch.run("Reporting on", partial(report_file, calls=calls, solvers=solvers), _summary)

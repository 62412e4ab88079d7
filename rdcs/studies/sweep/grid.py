"""A sweep's config, checked and unrolled into cells."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import product
from math import floor, log2, prod
from pathlib import Path
from typing import Any

from rdcs.common.errors import UsageError, naming
from rdcs.common.text import flag_of, readable, without_folders
from rdcs.evaluation.baselines import BASELINES, caveat
from rdcs.evaluation.scoring import Scorers, with_options
from rdcs.running.plugins import Plugins, named_files, refuse_untaken
from rdcs.settings import limits
from rdcs.settings.config import TABLES, config_files, read_config, read_toml, table
from rdcs.settings.options import BASES, DEFAULT_RATE, Acquisition, Recovery, is_plugged
from rdcs.settings.schema import Schema, parse, refuse_unknown, setting
from rdcs.settings.values import Unwanted, choice, fraction, real, switch, text, whole

LEAD = "lead_over_downsampling_db"
DIFFERENCE = "snr_diff_db"
TIMES = {"seconds": "Time of a trial (s)", "recovery_seconds": "Time of the recovery (s)"}
SCORES = {
    "snr_db": "SNR (dB)",
    LEAD: "Lead over plain downsampling (dB)",
    DIFFERENCE: "Lead over the first entry (dB)",
    "segmental_snr_db": "Segmental SNR (dB)",
    "log_spectral_distance_db": "Log-spectral distance (dB)",
    "raw_snr_db": "SNR of the raw model (dB)",
    "exact_share": "Share of intervals exact",
    **{f"{baseline.prefix}_snr_db": f"SNR of {baseline.label} (dB)" for baseline in BASELINES.values()},
    "event_snr_db": "SNR of the events (dB)",
    "bits_per_second": "Bits a second in one channel",
    "mse": "Mean squared error",
    "zimtohrli_mos": "Zimtohrli MOS (a model's estimate)",
    **TIMES,
}
LOWER_IS_BETTER = ("mse", "log_spectral_distance_db")
_OPTION = "options."  # opens the name of each option's column
_LEAST_BUDGET = 1250  # the budgets that rdcs chooses are this times a power of two
_BUDGETS = 5


def _names(value: object) -> tuple[str, ...]:
    return tuple(map(text, value if isinstance(value, list | tuple) else [value]))


def _target(value: object) -> tuple[str, float]:
    score, number = value if isinstance(value, tuple) else str(value).partition("=")[::2]
    try:
        return text(score).rpartition(":")[2], real()(number)
    except Unwanted:
        raise Unwanted("a score and its value, written like snr_db=18") from None


@dataclass(frozen=True, kw_only=True)
class Study(Schema):
    """The [sweep] table: how often to try, and what to draw."""

    title: str | None = setting(text, None)
    trials: int = setting(whole(1, 10**6), 1)
    vary: str = setting(choice("all", "noise"), "all")  # what a further trial draws anew
    samples: tuple[str, ...] = setting(_names, ())
    x: tuple[str, ...] = setting(_names, ())
    y: tuple[str, ...] = setting(_names, ("snr_db",))
    panels: tuple[str, ...] = setting(_names, ())
    phase_map: bool = setting(switch, False)  # whether to draw `exact_share` over M/N and Q/M
    across: str | None = setting(text, None)  # the setting whose values head the columns of the printed table
    target: tuple[str, float] | None = setting(_target, None)


@dataclass(frozen=True, kw_only=True)
class Signal(Schema):
    """The [signal] table: a spline that is Q-sparse in every interval, in the place of audio."""

    sparsity: int = setting(whole(1, limits.MAX_INTERVAL), 154)
    relative_sparsity: float | None = setting(fraction(1, zero=False), None)  # Q/M, in the place of `sparsity`
    intervals: int = setting(whole(1, 1000), 71)
    origin: str = setting(choice("audio", "random"), "audio")
    overlap: bool = setting(switch, True)


_TABLES: dict[str, type[Schema]] = {"signal": Signal, **TABLES}
RESERVED = {  # the names of columns
    *(name for schema in _TABLES.values() for name in schema.names()),
    *SCORES,
    *("input", "trials", "snr_sd_db", "unconverged", "diverged", "inputs"),
    *("noise_of", "audio", "plugin", "version", "group"),
}


@dataclass(frozen=True)
class Cell:
    """One point of the grid."""

    acquisition: Acquisition
    recovery: Recovery
    signal: Signal | None
    name: str | None = None  # of its [[case]]

    def __post_init__(self) -> None:
        if self.recovery.method == "filter" and self.acquisition.kernel > 0:
            raise UsageError(
                f"the filter method does not serve kernel_degree {self.acquisition.kernel_degree}; "
                "give it a [[case]] of its own, or use embedded"
            )
        if self.signal and self.sparsity > self.acquisition.interval:
            raise UsageError(f"sparsity cannot be {self.signal.sparsity}; give at most the interval")
        if self.signal and self.recovery.basis not in BASES:
            raise UsageError("a [signal] needs one of the built-in bases; sweep a table of atoms on audio")
        if self.signal and (self.acquisition.jitter or self.acquisition.leak):
            raise UsageError("a [signal] is integrated in closed form, with no jitter or leak; sweep those on audio")
        if self.recovery.sample_rate or self.recovery.derivative or self.recovery.subtype:
            raise UsageError("a sweep scores the audio as it came; remove sample_rate, derivative and subtype")

    @property
    def sparsity(self) -> int:
        """Q: the nonzero coefficients in each interval of a [signal]."""
        assert self.signal
        if self.signal.relative_sparsity is None:
            return self.signal.sparsity
        branches = self.acquisition.branches_at(self.acquisition.rate_for(DEFAULT_RATE))
        return max(1, round(self.signal.relative_sparsity * branches))

    @property
    def converter(self) -> tuple[object, ...]:
        """The settings that the baselines share with it. Cells that differ in these have different baselines."""
        names = "noise", "bits", "quantizer", "high_pass", "mono", "start", "duration"
        return tuple(getattr(self.acquisition, name) for name in names if name not in self.unused)

    @property
    def files(self) -> list[str]:
        """Those that its settings name."""
        tables = self.acquisition.chips_from, None if self.recovery.basis in BASES else self.recovery.basis
        return [*filter(None, tables), *named_files(self.recovery.options)]

    @property
    def needs_audio(self) -> bool:
        return self.signal is None or self.signal.origin == "audio"

    @property
    def unused(self) -> list[str]:
        return [*self.acquisition.unused(), *self.recovery.unused()]

    @property
    def essence(self) -> str:
        """A key that is equal for two cells that differ only in settings without effect."""
        unused = self.unused
        return repr({name: value for name, value in self.columns().items() if name not in unused})

    def columns(self) -> dict[str, Any]:
        """Every setting by name, with both ways to say M. M may depend on the input, or on chips of its own."""
        signal = vars(self.signal) | {"sparsity": self.sparsity} if self.signal else dict.fromkeys(Signal.names())
        size: dict[str, float] = {}
        if not (self.acquisition.budget or self.acquisition.chips_from or self.acquisition.most_branches):
            branches = self.acquisition.branches_at(DEFAULT_RATE)
            size = {"branches": branches, "ratio": self.acquisition.ratio or branches / self.acquisition.interval}
        recovery = dict(vars(self.recovery))
        options = {_OPTION + name: value for name, value in recovery.pop("options") or ()}
        return {"name": self.name} | signal | vars(self.acquisition) | size | recovery | options


@dataclass(frozen=True)
class SweepGrid:
    study: Study
    cells: list[Cell]
    axes: list[str]  # the settings that vary, in the config's order
    twins: list[Cell]  # each the same as one of the cells, and so not run
    warnings: list[str]
    files: list[str]  # its configs, and those that its settings name
    chose_budgets: bool  # whether rdcs did, and not the user

    @cached_property
    def idle(self) -> set[str]:
        """The settings that have no effect in some cell."""
        return {name for cell in self.cells for name in cell.unused}

    @cached_property
    def caveat(self) -> str | None:
        """A sentence on the impairments that the baselines lack."""
        words = caveat(*(cell.acquisition for cell in self.cells if not cell.signal))
        return words and f"Here {words}."

    def shown(self, text: str) -> str:
        """A text for a table or a plot, which name no folder."""
        return without_folders(text, self.files)

    @property
    def designs(self) -> list[str]:
        """The axes but for the number of measurements."""
        return [name for name in self.axes if name not in Acquisition.exclusive]

    def label(self, names: Sequence[str], key: Sequence[str]) -> str:
        """These settings with these values, in words. One without effect is left out."""
        idle = {"chips_from", *self.idle}
        shown = [
            (name, value) for name, value in zip(names, key, strict=True) if value or not (name in idle or "." in name)
        ]
        words = {name: "" if name == "name" else name.removeprefix(_OPTION).replace("_", " ") + " " for name in names}
        return self.shown(", ".join(words[name] + (value or "none") for name, value in shown))


def _choices(values: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """Every way to take one value from each list."""
    lists = {name: value if isinstance(value, list) else [value] for name, value in values.items()}
    for name, options in lists.items():
        if not options:
            raise UsageError(f"{name} is an empty list; give it a value")
    for chosen in product(*lists.values()):
        yield {name: None if value == "none" else value for name, value in zip(lists, chosen, strict=True)}


def _flat(document: Mapping[str, Any], name: str) -> dict[str, Any]:
    """One table of a config, in which each option is a key of its own."""
    values = table(document, name)
    options = table(values, "options") if name == "reconstruct" else {}
    return {key: value for key, value in values.items() if not (options and key == "options")} | {
        _OPTION + key: value for key, value in options.items()
    }


def _nested(values: Mapping[str, Any]) -> dict[str, Any]:
    options = {key.removeprefix(_OPTION): value for key, value in values.items() if "." in key and value is not None}
    return {key: value for key, value in values.items() if "." not in key} | ({"options": options} if options else {})


def _layered(schema: type[Schema], *layers: Mapping[str, Any]) -> Schema:
    """Build a cell's settings, allowing a plug-in's solver to meet a method that takes none, as happens in a grid."""
    layers = tuple(map(_nested, layers))
    given = {name: value for layer in layers for name, value in layer.items() if value is not None}
    if (
        schema is Recovery
        and is_plugged(str(given.get("solver")))
        and "solver" in Recovery(method=given.get("method", "embedded")).unused()
    ):
        layers = (*layers, {"solver": Recovery.solver})
    return schema.layered(*layers)


def _count(document: Mapping[str, Any], case: Mapping[str, Any]) -> int:
    """The number of cells of one [[case]]."""
    values = (value for name in _TABLES for value in (_flat(document, name) | _flat(case, name)).values())
    return prod(len(value) for value in values if isinstance(value, list))


def _cells(document: Mapping[str, Any], case: Mapping[str, Any], flags: Mapping[str, Any]) -> Iterator[Cell]:
    """The cells of one [[case]]. Flags win over its own tables, then the shared ones, then its `config`."""
    refuse_unknown(case, ["name", "config", *_TABLES], "table")
    config = read_config(parse("config", text, case["config"])) if "config" in case else {}
    label = case.get("name", case.get("config"))
    label = None if label is None else parse("name", text, label)

    def settings(name: str) -> Iterator[Any]:
        if name == "signal" and name not in document and name not in case:
            yield None
            return
        shared = _flat(document, name)
        of_case = _flat(case, name)
        stated = {key: flags[key] for key in _TABLES[name].names() if flags.get(key) is not None and key != "options"}
        configured = {key: value for key, value in config.get(_TABLES[name], {}).items() if key not in shared | of_case}
        for chosen in _choices({key: value for key, value in shared.items() if key not in of_case}):
            yield from (_layered(_TABLES[name], configured, chosen, more, stated) for more in _choices(of_case))

    for signal, acquisition, recovery in product(*map(settings, _TABLES)):
        yield Cell(acquisition, recovery, signal, label)


def _study(name: str | Path, document: Mapping[str, Any], scores: Collection[str], flags: Mapping[str, Any]) -> Study:
    study = Study.layered({"title": readable(Path(name).stem)[:200].strip() or None}, table(document, "sweep"), flags)
    plotted = ["exact_share"] if study.phase_map and "y" not in table(document, "sweep") else study.y
    further = [*scores, *(["exact_share"] if study.phase_map else []), *(study.target or ())[:1]]
    study = replace(study, y=tuple(dict.fromkeys([*(score.rpartition(":")[2] for score in plotted), *further])))
    refuse_unknown(study.y, [*SCORES, *scores], "score")
    return study


def _axes(cells: Sequence[Cell], written: Sequence[str], study: Study) -> list[str]:
    """The settings that vary. What varies only from one named case to another is told by the name."""
    columns = [cell.columns() for cell in cells]
    plotted = (*study.x, *study.panels, study.across)

    def varies(key: str) -> bool:
        within_name = key not in (*plotted, *Acquisition.exclusive)
        values = {(row["name"] if within_name else None, row.get(key)) for row in columns}
        return len(values) > len({name for name, _ in values})

    named = ["name"] if cells[0].name else []
    return named + [key for key in written if key not in ("seed", "noise_seed") and varies(key)]


def budgets_for(sample_rate: float, earlier: Iterable[float]) -> list[float]:
    """Five budgets an octave apart, up to half of this sample rate, and any that the folder already holds."""
    top = floor(log2(sample_rate / 2 / _LEAST_BUDGET))
    return sorted({*(_LEAST_BUDGET * 2**octave for octave in range(top - _BUDGETS + 1, top + 1)), *earlier})


def read_grid(
    name: str | Path, scorers: Scorers, plugins: Plugins, flags: Mapping[str, Any], budgets: Callable[[], list[float]]
) -> SweepGrid:
    """Read the sweep config with this name or path. `flags` win over its settings, in every cell.

    A sweep with a target takes the `budgets`, unless it says how many measurements to take.
    """

    @cache
    def as_run(recovery: Recovery) -> Recovery:
        """The settings under the flags, with only the options that their functions take."""
        options = Recovery.layered({"options": recovery.options}, {"options": flags.get("options")}).options or ()
        users = [plugins.serving(replace(recovery, options=options)), *with_options(scorers, options).values()]
        offered.update(options)
        return replace(recovery, options=tuple(pair for user in users if user for pair in user.options) or None)

    offered: dict[str, Any] = {}
    schemas: list[type[Schema]] = [Study, *TABLES.values()]
    for schema in schemas:  # a wrong flag is no fault of the config
        schema.parse_each({key: flags[key] for key in schema.names() if flags.get(key) is not None})
    with naming(name):
        document = read_toml(name)
        refuse_unknown(document, ["sweep", "case", *_TABLES], "table")
        study = _study(name, document, scorers, {key: flags.get(key) for key in ("trials", "target")})
        cases = document.get("case") or [{}]
        if not isinstance(cases, list) or not all(isinstance(case, dict) for case in cases):
            raise UsageError("case must be a list of tables; start each with a line [[case]]")
        if any("name" in case or "config" in case for case in cases):
            cases = [case if "config" in case else {"name": f"case {at}"} | case for at, case in enumerate(cases, 1)]
        written = [*dict.fromkeys(key for part in (*cases, document) for home in _TABLES for key in _flat(part, home))]
    if lacks_size := bool(study.target) and not {*written} & {*Acquisition.exclusive}:
        document["measure"] = table(document, "measure") | {"budget": budgets()}
        written.append("budget")
    with naming(name):
        if sum(_count(document, case) for case in cases) > limits.MAX_CELLS:
            raise UsageError(f"the grid is over the limit of {limits.MAX_CELLS} cells; shorten its lists")
        listed = [cell for case in cases for cell in _cells(document, case, flags)]
    cells = list(dict.fromkeys(replace(cell, recovery=as_run(cell.recovery)) for cell in listed))
    distinct: dict[str, Cell] = {}
    twins = [cell for cell in cells if distinct.setdefault(cell.essence, cell) is not cell]
    sizes = [key for key in Acquisition.exclusive if flags.get(key) is not None]
    axes = _axes(cells, [key for key in written if not (sizes and key in Acquisition.exclusive)], study)
    if study.across not in axes and (study.across in flags or study.across in written):  # it has one value
        study = replace(
            study, across=None, x=tuple(sizes) if sizes and {*study.x} <= {*Acquisition.exclusive} else study.x
        )
    with naming(name):
        refuse_untaken(tuple(offered.items()), (cell.recovery.options or () for cell in cells))
        refuse_unknown([*study.x, *study.panels], ["input", *cells[0].columns(), *axes], "axis")
        refuse_unknown(filter(None, [study.across]), axes, "axis")
        is_mapped = (cell.signal and cell.signal.relative_sparsity and cell.columns()["ratio"] for cell in cells)
        if study.phase_map and not all(is_mapped):
            raise UsageError(
                "a phase map needs a ratio and a relative_sparsity in every cell; add relative_sparsity to [signal]"
            )
    idle = set.intersection(*({*cell.unused} for cell in cells))
    advice = "has no effect in any cell; remove it"
    warnings = [f"{name}: {key} {advice}, or for a plug-in write options.{key}" for key in written if key in idle]
    warnings += [f"{flag_of(key)} {advice}" for key in sorted(idle) if flags.get(key) is not None]
    configs = config_files(name, *(case.get("config") for case in cases))
    files = [*configs, *plugins.files(), *dict.fromkeys(path for cell in cells for path in cell.files)]
    return SweepGrid(study, list(distinct.values()), axes, twins, warnings, files, lacks_size and not sizes)

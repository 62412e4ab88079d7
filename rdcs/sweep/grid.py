"""A sweep's config, checked and unrolled into cells."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import islice, product
from pathlib import Path
from typing import Any

from rdcs.common.errors import RdcsError, UsageError, naming
from rdcs.common.quoting import readable
from rdcs.jobs.baselines import BASELINES
from rdcs.jobs.plugins import Plugins, refuse_untaken
from rdcs.jobs.scoring import REPLACEABLE, Scorers, with_options
from rdcs.settings import limits
from rdcs.settings.config import TABLES, read_config, read_toml, table
from rdcs.settings.entries import METHODS
from rdcs.settings.options import BASES, DEFAULT_RATE, Acquisition, Recovery, is_plugged
from rdcs.settings.schema import Schema, parse, refuse_unknown, setting
from rdcs.settings.values import Unwanted, choice, fraction, real, switch, text, whole

LEAD = "lead_over_downsampling_db"
TIMES = {"seconds": "Time of a trial (s)", "recovery_seconds": "Time of the recovery (s)"}
SCORES = {
    "snr_db": "SNR (dB)",
    LEAD: "Lead over plain downsampling (dB)",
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
_MOST_CELLS = 100_000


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
    *(
        *SCORES,
        "input",
        "trials",
        "snr_sd_db",
        "unconverged",
        "inputs",
        "noise_of",
        "audio",
        "plugin",
        "version",
        "group",
    ),
} - {*REPLACEABLE}


@dataclass(frozen=True)
class Cell:
    """One point of the grid."""

    acquisition: Acquisition
    recovery: Recovery
    signal: Signal | None
    name: str | None = None  # of its [[case]]

    def __post_init__(self) -> None:
        method = self.recovery.method
        if method in METHODS and (sparse_degree := METHODS[method].sparse_degree):
            try:
                sparse_degree(self.acquisition.kernel, self.recovery.degree)
            except RdcsError:
                raise UsageError(
                    f"the {method} method does not serve kernel_degree {self.acquisition.kernel_degree}; "
                    "give it a [[case]] of its own, or use embedded"
                ) from None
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
        return max(
            1,
            round(
                self.signal.relative_sparsity * self.acquisition.branches_at(self.acquisition.rate_for(DEFAULT_RATE))
            ),
        )

    @property
    def needs_audio(self) -> bool:
        return self.signal is None or self.signal.origin == "audio"

    @property
    def unused(self) -> list[str]:
        return [*self.acquisition.unused(), *self.recovery.unused()]

    @property
    def essence(self) -> str:
        """A key that is equal for two cells that differ only in settings without effect."""
        return repr({name: value for name, value in self.columns().items() if name not in self.unused})

    def columns(self) -> dict[str, Any]:
        """Every setting by name, with both ways to say M. M may depend on the input, or on chips of its own."""
        signal = asdict(self.signal) if self.signal else dict.fromkeys(Signal.names())
        signal |= {"sparsity": self.sparsity} if self.signal else {}
        size: dict[str, float] = {}
        if not (self.acquisition.budget or self.acquisition.chips_from or self.acquisition.most_branches):
            branches = self.acquisition.branches_at(DEFAULT_RATE)
            size = {"branches": branches, "ratio": self.acquisition.ratio or branches / self.acquisition.interval}
        recovery = asdict(self.recovery)
        options = {_OPTION + name: value for name, value in recovery.pop("options") or ()}
        return {"name": self.name} | signal | asdict(self.acquisition) | size | recovery | options


@dataclass(frozen=True)
class SweepGrid:
    study: Study
    cells: list[Cell]
    axes: list[str]  # the settings that vary, in the config's order
    twins: list[Cell]  # each the same as one of the cells, and so not run
    warnings: list[str]

    @property
    def designs(self) -> list[str]:
        """The axes but for the number of measurements."""
        return [name for name in self.axes if name not in Acquisition.exclusive]

    def label(self, names: Sequence[str], key: Sequence[str]) -> str:
        """These settings with these values, in words. One without effect is left out."""
        idle = {"chips_from", *(name for cell in self.cells for name in cell.unused)}
        shown = [
            (name, value) for name, value in zip(names, key, strict=True) if value or not (name in idle or "." in name)
        ]
        words = {name: "" if name == "name" else name.removeprefix(_OPTION).replace("_", " ") + " " for name in names}
        return ", ".join(words[name] + (value or "none") for name, value in shown)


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


def _cells(document: Mapping[str, Any], case: Mapping[str, Any]) -> Iterator[Cell]:
    """The cells of one [[case]]. Its own tables win over the shared ones, and those over its `config`."""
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
        configured = {key: value for key, value in config.get(_TABLES[name], {}).items() if key not in shared | of_case}
        for chosen in _choices({key: value for key, value in shared.items() if key not in of_case}):
            yield from (_layered(_TABLES[name], configured, chosen, more) for more in _choices(of_case))

    for signal in settings("signal"):
        for acquisition in settings("measure"):
            yield from (Cell(acquisition, recovery, signal, label) for recovery in settings("reconstruct"))


def _study(name: str | Path, document: Mapping[str, Any], scores: Collection[str], flags: Mapping[str, Any]) -> Study:
    study = Study.layered({"title": readable(Path(name).stem)[:200].strip() or None}, table(document, "sweep"), flags)
    plotted = ["exact_share"] if study.phase_map and "y" not in table(document, "sweep") else study.y
    further = [*scores, *["exact_share"] * study.phase_map, *(study.target or ())[:1]]
    study = replace(study, y=tuple(dict.fromkeys([*(score.rpartition(":")[2] for score in plotted), *further])))
    refuse_unknown(study.y, [*SCORES, *scores], "score")
    return study


def _axes(cells: Sequence[Cell], written: Sequence[str], study: Study) -> list[str]:
    """The settings that vary. What varies only from one named case to another is told by the name."""
    columns = [cell.columns() for cell in cells]
    plotted = (*study.x, *study.panels, study.across)

    def varies(key: str) -> bool:
        within_name = key not in (*plotted, "name", *Acquisition.exclusive)
        values = {(row["name"] if within_name else None, row.get(key)) for row in columns}
        return len(values) > len({name for name, _ in values})

    return [key for key in ("name", *written) if key not in ("seed", "noise_seed") and varies(key)]


def read_grid(name: str | Path, scorers: Scorers, plugins: Plugins, flags: Mapping[str, Any]) -> SweepGrid:
    """Read the sweep config with this name or path. `flags` win over its settings, in every cell."""

    def among(schema: type[Schema]) -> dict[str, Any]:
        return schema.parse_each({key: flags[key] for key in schema.names() if flags.get(key) is not None})

    def as_run(cell: Cell) -> Cell:
        """The cell under the flags, with only the options that its functions take."""
        options = tuple((dict(cell.recovery.options or ()) | dict(among(Recovery).get("options", ()))).items())
        users = [plugins.serving(replace(cell.recovery, options=options)), *with_options(scorers, options).values()]
        offered.update(options)
        recovery = replace(cell.recovery, options=[pair for user in users if user for pair in user.options] or None)  # type: ignore[arg-type]
        return replace(cell, acquisition=replace(cell.acquisition, **overrides), recovery=recovery)

    overrides = among(Acquisition)
    offered: dict[str, Any] = {}
    with naming(name):
        document = read_toml(name)
        refuse_unknown(document, ["sweep", "case", *_TABLES], "table")
        study = _study(name, document, scorers, among(Study))
        cases = document.get("case") or [{}]
        if not isinstance(cases, list) or not all(isinstance(case, dict) for case in cases):
            raise UsageError("case must be a list of tables; start each with a line [[case]]")
        if any("name" in case or "config" in case for case in cases):
            cases = [case if "config" in case else {"name": f"case {at}"} | case for at, case in enumerate(cases, 1)]
        listed = list(islice((cell for case in cases for cell in _cells(document, case)), _MOST_CELLS + 1))
        if len(listed) > _MOST_CELLS:
            raise UsageError(f"the grid has more than {_MOST_CELLS} cells; shorten its lists")
    cells = list(dict.fromkeys(map(as_run, listed)))
    with naming(name):
        refuse_untaken(tuple(offered.items()), (cell.recovery.options or () for cell in cells))
        distinct: dict[str, Cell] = {}
        twins = [cell for cell in cells if distinct.setdefault(cell.essence, cell) is not cell]
        written = list(
            dict.fromkeys(key for part in (*cases, document) for home in _TABLES for key in _flat(part, home))
        )
        axes = _axes(cells, written, study)
        refuse_unknown([*study.x, *study.panels], ["input", *cells[0].columns(), *axes], "axis")
        refuse_unknown(filter(None, [study.across]), axes, "axis")
        if study.phase_map and not all(
            cell.signal and cell.signal.relative_sparsity and cell.columns()["ratio"] for cell in cells
        ):
            raise UsageError(
                "a phase map needs a ratio and a relative_sparsity in every cell; add relative_sparsity to [signal]"
            )
        if study.target and not {*axes} & {*Acquisition.exclusive}:
            raise UsageError("a target needs several budgets or ratios to search among; list them under [measure]")
    idle = [key for key in written if all(key in cell.unused for cell in cells)]
    warnings = [
        f"{name}: {key} has no effect in any cell; remove it, or for a plug-in write options.{key}" for key in idle
    ]
    return SweepGrid(study, list(distinct.values()), axes, twins, warnings)

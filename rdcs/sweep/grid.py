"""A sweep's config, checked and unrolled into cells."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

from rdcs.common.errors import RdcsError, UsageError, naming
from rdcs.common.quoting import readable
from rdcs.jobs.scoring import REPLACEABLE
from rdcs.settings import limits
from rdcs.settings.config import TABLES, read_toml, table
from rdcs.settings.entries import METHODS
from rdcs.settings.options import DEFAULT_RATE, Acquisition, Recovery, is_plugged
from rdcs.settings.schema import Schema, refuse_unknown, setting
from rdcs.settings.values import choice, fraction, switch, text, whole

TIMES = {"seconds": "Time of a trial (s)", "recovery_seconds": "Time of the recovery (s)"}
SCORES = {
    "snr_db": "SNR (dB)",
    "raw_snr_db": "SNR of the raw model (dB)",
    "exact_share": "Share of intervals exact",
    "downsample_snr_db": "SNR of plain downsampling (dB)",
    "bandpass_snr_db": "SNR of the best single band (dB)",
    "codec_snr_db": "SNR of Opus at equal bytes (dB)",
    "bits_per_second": "Bits a second in one channel",
    "mse": "Mean squared error",
    "zimtohrli_mos": "Zimtohrli MOS (a model's estimate)",
    **TIMES,
}
BASELINES = {"downsample_snr_db": "plain downsampling", "bandpass_snr_db": "best single band", "codec_snr_db": "Opus"}
_MOST_CELLS = 100_000


def _names(value: object) -> tuple[str, ...]:
    return tuple(map(text, value if isinstance(value, list | tuple) else [value]))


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
        return signal | asdict(self.acquisition) | size | asdict(self.recovery)


@dataclass(frozen=True)
class SweepGrid:
    study: Study
    cells: list[Cell]
    axes: list[str]  # the settings that vary, in the config's order
    twins: list[Cell]  # each the same as one of the cells, and so not run


def _choices(values: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """Every way to take one value from each list."""
    lists = {name: value if isinstance(value, list) else [value] for name, value in values.items()}
    for name, options in lists.items():
        if not options:
            raise UsageError(f"{name} is an empty list; give it a value")
    for chosen in product(*lists.values()):
        yield {name: None if value == "none" else value for name, value in zip(lists, chosen, strict=True)}


def _layered(schema: type[Schema], *layers: Mapping[str, Any]) -> Schema:
    """Build a cell's settings, allowing a plug-in's solver to meet a method that takes none, as happens in a grid."""
    given = {name: value for layer in layers for name, value in layer.items() if value is not None}
    if (
        schema is Recovery
        and is_plugged(str(given.get("solver")))
        and "solver" in Recovery(method=given.get("method", "embedded")).unused()
    ):
        layers = (*layers, {"solver": Recovery.solver})
    return schema.layered(*layers)


def _cells(document: Mapping[str, Any], case: Mapping[str, Any]) -> Iterator[Cell]:
    refuse_unknown(case, _TABLES, "table")

    def settings(name: str) -> Iterator[Any]:
        if name == "signal" and name not in document and name not in case:
            yield None
            return
        shared = table(document, name)
        of_case = table(case, name)
        for chosen in _choices({key: value for key, value in shared.items() if key not in of_case}):
            yield from (_layered(_TABLES[name], chosen, more) for more in _choices(of_case))

    for signal in settings("signal"):
        for acquisition in settings("measure"):
            yield from (Cell(acquisition, recovery, signal) for recovery in settings("reconstruct"))


def read_grid(name: str | Path, extra_scores: Collection[str] = (), **flags: object) -> SweepGrid:
    """Read the sweep config with this name or path. `flags` are settings of `measure` that win in every cell."""
    overrides = {key: value for key, value in Acquisition.parse_each(flags).items() if value is not None}
    with naming(name):
        document = read_toml(name)
        refuse_unknown(document, ["sweep", "case", *_TABLES], "table")
        study = Study.layered({"title": readable(Path(name).stem)[:200].strip() or None}, table(document, "sweep"))
        study = replace(
            study, y=tuple(dict.fromkeys([*(score.rpartition(":")[2] for score in study.y), *extra_scores]))
        )
        refuse_unknown(study.y, [*SCORES, *extra_scores], "score")
        cases = document.get("case") or [{}]
        if not isinstance(cases, list) or not all(isinstance(case, dict) for case in cases):
            raise UsageError("case must be a list of tables; start each with a line [[case]]")
        cells: dict[Cell, None] = {}
        for count, cell in enumerate(cell for case in cases for cell in _cells(document, case)):
            if count == _MOST_CELLS:
                raise UsageError(f"the grid has more than {_MOST_CELLS} cells; shorten its lists")
            cells[replace(cell, acquisition=replace(cell.acquisition, **overrides))] = None
        distinct: dict[str, Cell] = {}
        twins = [cell for cell in cells if distinct.setdefault(cell.essence, cell) is not cell]
        columns = [cell.columns() for cell in cells]
        written = dict.fromkeys(key for part in (*cases, document) for home in _TABLES for key in table(part, home))
        axes = [key for key in written if key not in ("seed", "noise_seed") and len({row[key] for row in columns}) > 1]
        refuse_unknown([*study.x, *study.panels], ["input", *columns[0]], "axis")
        refuse_unknown(filter(None, [study.across]), axes, "axis")
        if study.phase_map and not all(row["relative_sparsity"] and row["ratio"] for row in columns):
            raise UsageError(
                "a phase map needs a ratio and a relative_sparsity in every cell; add relative_sparsity to [signal]"
            )
        return SweepGrid(study, list(distinct.values()), axes, twins)

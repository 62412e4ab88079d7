"""`assemble`: measurements from readings that were recorded elsewhere, or from a damaged recording."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any, BinaryIO, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from rdcs.acquisition.capture import listed, recorded
from rdcs.acquisition.capture.recording import Recording, check_settings
from rdcs.common.errors import RdcsError, UsageError, naming
from rdcs.files.audio_in import sound_in
from rdcs.files.inputs import reading, split_name
from rdcs.files.measurements import write_measurements
from rdcs.files.names import misnamed_npz
from rdcs.files.tables import holds_table, read_table, table_in
from rdcs.files.tables.layout import Request, Table
from rdcs.files.tables.pairing import drop_row_numbers, in_sequence, paired, without_index
from rdcs.model.chips.user_chips import chips_of
from rdcs.model.measurements import Measurements
from rdcs.model.numbers import real_numbers, time_first
from rdcs.model.signals.audio import Sound
from rdcs.running.processes import Record
from rdcs.running.progress import Progress
from rdcs.settings import limits
from rdcs.settings.capture import Capture, Notation
from rdcs.settings.options import DEFAULT_RATE
from rdcs.verbs.calls import given, public, warn_of
from rdcs.verbs.measure import Keep
from rdcs.verbs.storing import describe

T = TypeVar("T")
NO_RATE = "the option --rate is missing, and a table does not say its rate; add it"


class ReadTable(Protocol):
    """Reads the table of readings. `width` is the number of columns that would fit."""

    def __call__(self, width: int | None, nan_allowed: bool) -> Table: ...


def checked_capture(flags: Mapping[str, Any], has_chips: bool, has_positions: bool) -> Capture:
    """The settings of a call, which must name one kind of input. Any rate stands in for one that is not given."""
    is_damaged = any(flags[name] is not None for name in ("missing", "full_scale", "gap"))
    if (has_chips and has_positions) or not (has_chips or has_positions or is_damaged):
        raise UsageError(
            "give either a table of CHIPS, or --at with a table of the samples' positions, "
            "or for a damaged recording --missing, --gap or --full-scale"
        )
    capture = Capture.layered({"rate": DEFAULT_RATE}, flags)
    if not has_chips:
        check_settings(capture)
    return capture


def _with_chips(read: ReadTable, chips: Table, names: Sequence[str], capture: Capture) -> tuple[Table, Measurements]:
    is_free_running = bool(capture.chips_per_reading)
    mixers = capture.mixers or 1
    with naming(names[1]):
        chips.values, about_chips = chips_of(without_index(chips).values, capture.bipolar, is_free_running)
    chips.warnings += about_chips
    y = read(mixers if is_free_running else min(np.atleast_2d(chips.values).shape[-2:]), capture.nan_allowed)
    pair = in_sequence(y, chips, names[0], names[1], mixers) if is_free_running else paired(y, chips, *names)
    made, warnings = recorded.assemble(*pair, capture)
    y.warnings += warnings
    return y, made


def _with_positions(read: ReadTable, at: Table, names: Sequence[str], capture: Capture) -> tuple[Table, Measurements]:
    drop_row_numbers(at)
    with naming(names[1]):
        positions = listed.checked_positions(at.values, capture)
    from_matlab = split_name(names[1])[0].lower().endswith(".mat") and at.values.dtype.kind == "f"
    at.warnings += listed.position_warnings(positions, capture, from_matlab)
    is_mask = positions.dtype == bool
    y = read(None, capture.nan_allowed or is_mask)
    drop_row_numbers(y, np.flatnonzero(positions[:, 0]) if is_mask else positions[:, 0])
    made, warnings = listed.assemble(y.values, positions, capture)
    y.warnings += warnings
    return y, made


def _mask(at: Table, name: str, sound: Sound, capture: Capture) -> np.ndarray:
    with naming(name):
        known = listed.checked_positions(at.values, capture)
    if known.dtype != bool or known.shape[1] not in (1, sound.channels):
        raise RdcsError(
            f"{name} is no mask of its samples; give true or false for each, in one column or one a channel"
        )
    return known


def assembled(
    y: Sound | ReadTable, chips: Table | None, at: Table | None, names: Sequence[str], capture: Capture, keep: Keep[T]
) -> tuple[T, Record]:
    """What `keep` makes of the measurements, and a record of them. `names` are those of y and of the other table."""
    tables = [Table(np.zeros(0)), *filter(None, [chips, at])]
    with naming(names[0], unless=names):
        if not isinstance(y, Sound) and tables[1:]:
            tables[0], made = (_with_chips if chips else _with_positions)(y, tables[1], names, capture)
            kept = keep([made.readings], made)
            record = describe(made.header, made.design, made.clipped)
        else:
            if not isinstance(y, Sound):
                tables[0] = y(None, capture.nan_allowed)
                drop_row_numbers(tables[0], np.arange(len(tables[0].values)))
                y = Sound.of(time_first(tables[0].values).T, capture.sample_rate or capture.rate)
            recording = Recording(capture, y, _mask(at, names[1], y, capture) if at else None)
            kept = keep(recording.run(), recording)
            record = describe(recording.header, recording.design, recording.clipped) | {"notes": recording.notes}
            tables[0].warnings += y.warnings + recording.warnings
    named = list(zip(names, tables, strict=True))
    notes = [f"{name}: {remark}" for name, table in named for remark in table.remarks]
    warnings = [f"{name}: {warning}" for name, table in named for warning in table.warnings]
    return kept, record | {"notes": notes + record.get("notes", []), "warnings": warnings}


def _read_positions(name: str) -> Table:
    table = read_table(name, "positions")
    if not table.exact and table.columns is not None and table.columns[0] and (table.values % 1).any():
        return read_table(f"{name}:1", "positions")  # the index or the time, which was set aside as one
    return table


def _table_reader(file: BinaryIO, name: str, notation: Notation) -> ReadTable:
    return lambda width, nan_allowed: table_in(file, "y", Request(*split_name(name), notation, width, nan_allowed))


def assemble_file(
    source: str,
    output: str,
    jobs: int,
    progress: Progress | None,
    chips: str | None,
    at: str | None,
    flags: Mapping[str, Any],
    notation: Notation,
    keeps_metadata: bool,
) -> Record:
    """The `source` is told from its contents to be a table or audio."""
    capture = checked_capture(flags, bool(chips), bool(at))
    tables = read_table(chips, "chips") if chips else None, _read_positions(at) if at else None
    path, picked = split_name(source)
    names = [source, *filter(None, [chips, at])]
    with ExitStack() as stack, naming(source, unless=names):
        file = stack.enter_context(reading(path, limits.MAX_TABLE_BYTES if chips else None))
        y: Sound | ReadTable
        if chips or picked or holds_table(file, path):
            if flags["rate"] is None:
                raise UsageError(NO_RATE)
            y = _table_reader(file, source, notation)
        else:
            y = stack.enter_context(sound_in(file, path, nan_allowed=capture.nan_allowed or bool(at)))
            y = y if keeps_metadata else replace(y, metadata=dict)
            capture = capture if flags["rate"] else replace(capture, rate=y.sample_rate)
        _, record = assembled(y, *tables, names, capture, partial(write_measurements, output))
    return record | {"warnings": record["warnings"] + misnamed_npz(output)}


@public(Capture)
def assemble(
    y: ArrayLike,
    chips: ArrayLike | None = None,
    rate: float | str | None = None,
    *,
    at: ArrayLike | None = None,
    sample_rate: int | str | None = None,
    frames: int | None = None,
    point_samples: bool | None = None,
    interval: int | None = None,
    kernel_degree: int | None = None,
    noise: float | str | None = None,
    missing: float | str | None = None,
    index_from: int | None = None,
    full_scale: float | str | tuple[float, float] | None = None,
    gap: str | Sequence[str | tuple[float, float]] | None = None,
    chips_per_reading: int | None = None,
    mixers: int | None = None,
    phase: int | str | None = None,
    bipolar: bool | None = None,
    signed_bits: int | None = None,
    zero: float | str | None = None,
    scale: float | str | None = None,
) -> Measurements:
    """Build measurements from readings that were recorded or computed elsewhere, as `rdcs assemble` does.

    It warns of readings or chips that look wrong, and of any column that it leaves out.

    Parameters
    ----------
    y : array_like
        The readings, of shape (intervals, M) or (intervals, channels, M). A reading is an integral with time counted in
        chips, or with `point_samples` a row of Φ times the samples. With `chips_per_reading` or `at`, the shape is
        (readings,) or (readings, channels). With neither `chips` nor `at`, it is a recording with missing or clipped
        samples, of shape (frames,) or (frames, channels).
    chips : array_like, optional
        The matrix Φ of any real numbers, of shape (M, N) or (channels, M, N). With `chips_per_reading`, it is one
        period of a free-running sequence of ±1.
    rate : float or str
        The chipping rate in Hz, which for point samples is their sample rate. It is required.
    at : array_like of int or bool, shape (readings,) or (readings, channels), optional
        In place of `chips`: the index, from 0, of the single sample that each reading is. They may come in any order.
        It may also be a mask that is true for each known sample, and `y` may then hold all the samples.

    Returns
    -------
    Measurements

    Examples
    --------
    Here the samples 3,000 to 3,019 of a tone are missing.

    >>> import numpy as np
    >>> import rdcs
    >>> tone = 0.5 * np.sin(2 * np.pi * 440 * np.arange(8000) / 8000)
    >>> kept = np.r_[:3000, 3020:8000]
    >>> measurements = rdcs.assemble(tone[kept], at=kept, rate=8000)
    >>> restored = rdcs.reconstruct(measurements, method="joint").audio[:, 0]
    >>> bool(np.abs(restored - tone).max() < 0.01)
    True
    """
    capture = checked_capture(given(Capture, locals()), chips is not None, at is not None)
    if rate is None:
        raise UsageError(NO_RATE)
    tables = {
        name: Table(real_numbers(values, name)) for name, values in (("chips", chips), ("at", at)) if values is not None
    }
    readings = Table(np.zeros(0))

    def read(width: int | None, nan_allowed: bool) -> Table:
        is_masked = capture.nan_allowed and np.ma.isMaskedArray(y)
        readings.values = real_numbers(np.ma.asarray(y, float).filled(np.nan) if is_masked else y, "y", nan_allowed)
        return readings

    made, record = assembled(
        read, tables.get("chips"), tables.get("at"), ["y", *tables], capture, Measurements.collected
    )
    left_out = [note for note in record["notes"] if "skipped" in note or "without" in note]
    warn_of(left_out + record["warnings"])
    return made

"""The user's own matrix of any real numbers, the same in every interval."""

from __future__ import annotations

from rdcs.settings.entries import Key, Periodic

ENTRY = Periodic(
    name="custom",
    help="a matrix from a table",
    shared_settings=("bipolar", "mixers"),  # until the table is read, it may also turn out to hold sequences
    draw=None,
    keys=lambda header: {"bank": Key((header.branches, header.interval), None, -1e30, 1e30)},
    matrix=lambda arrays, design: arrays["bank"],
    format_version=1,
)

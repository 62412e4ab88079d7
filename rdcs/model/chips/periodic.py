"""The families of periodic chips. docs/format.md gives the matrix of each.

- `wht` is the multilevel subsampling of Adcock, Hansen, Poon and Roman (2017), as Vlašić and Seršić (2022) use it in
  their section VII. The N Walsh functions are parted by sequency into octaves, and each gives an equal share of rows.
- `scrambled` multiplies each octave by random signs of its own. A tone then spreads over all rows of its octave, so it
  cannot hide in the rows that were left out.
- `spread` is the subsampled randomized Hadamard transform, a structurally random matrix in the sense of Do, Gan, Nguyen
  and Tran (2012): a random sign for each chip, then Walsh rows drawn uniformly.
- `serial` is the random demodulator of Tropp and others (2010), whose integrator is read M times an interval, and
  `bernoulli` is a bank of them.
- `markov` rows change sign seldom, as a symmetric Markov chain does, so their spectrum falls as that of most sound.
"""

import numpy as np

from rdcs.model.chips.kinds import STREAM_KEY, Arrays, Key, Owner, Periodic
from rdcs.model.chips.randomness import Purpose, Stream
from rdcs.model.chips.walsh import multilevel_rows, scrambled_rows, walsh_rows
from rdcs.model.sensing.banks import Walsh


def _rows_key(header: Owner) -> dict[str, Key]:
    return {"rows": Key((header.branches,), "int32", 0, header.interval - 1)}


def _signs_key(header: Owner) -> dict[str, Key]:
    return {"signs": Key((header.interval,), "int8", -1, 1, nonzero=True)}


def _packed_key(header: Owner) -> dict[str, Key]:
    return {"packed": Key((header.branches, -(-header.interval // 8)), "uint8", 0, 255)}


def _repeated_rows(arrays: Arrays) -> str | None:
    return "rows names one row twice" if any(len({*rows}) < len(rows) for rows in arrays["rows"].tolist()) else None


def _draw_wht(stream: Stream, header: Owner, settings: Owner) -> Arrays:
    return {"rows": multilevel_rows(stream, header.interval, header.branches)}


def _draw_scrambled(stream: Stream, header: Owner, settings: Owner) -> Arrays:
    return _draw_wht(stream, header, settings) | {"signs": stream.signs(header.interval)}


def _draw_spread(stream: Stream, header: Owner, settings: Owner) -> Arrays:
    rows = stream.subset(header.interval, header.branches).astype("int32")
    return {"rows": rows, "signs": stream.signs(header.interval)}


def _draw_bernoulli(stream: Stream, header: Owner, settings: Owner) -> Arrays:
    return {"packed": np.packbits(stream.signs(header.branches, header.interval) > 0, axis=1)}


def _draw_markov(stream: Stream, header: Owner, settings: Owner) -> Arrays:
    chances = np.full(header.interval, header.flip_rate / header.rate)
    chances[0] = 0.5  # the first chip has either sign
    flips = np.stack([stream.uniform(header.interval) < chances for _ in range(header.branches)])
    return {"packed": np.packbits(np.logical_xor.accumulate(flips, axis=1), axis=1)}


def _unpacked(arrays: Arrays, design: Owner) -> np.ndarray:
    return np.unpackbits(arrays["packed"], axis=1, count=design.interval).astype(np.int8) * 2 - 1


def _gaussian_matrix(arrays: Arrays, design: Owner) -> np.ndarray:
    """The entries are rounded to single precision, which hides how machines differ in the last digit of a logarithm."""
    stream = Stream(int(arrays["key"]), Purpose.CHIPS)
    matrix = np.empty((design.branches, design.interval))
    for row in matrix:
        row[:] = stream.normal(design.interval).astype(np.float32)
    return matrix


def _serial_matrix(arrays: Arrays, design: Owner) -> np.ndarray:
    chip = np.arange(design.interval)
    matrix = np.zeros((design.branches, design.interval), np.int8)
    matrix[chip * design.branches // design.interval, chip] = arrays["signs"]
    return matrix


PERIODIC = {
    "scrambled": Periodic(
        help="multilevel Walsh rows with random signs in each octave",
        draw=_draw_scrambled,
        keys=lambda header: _rows_key(header) | _signs_key(header),
        fault=_repeated_rows,
        matrix=lambda arrays, design: scrambled_rows(arrays["rows"], arrays["signs"]),
        transform=lambda arrays, design: Walsh(arrays["rows"], design.interval, octave_signs=arrays["signs"]),
    ),
    "wht": Periodic(
        help="the paper's multilevel Walsh rows",
        draw=_draw_wht,
        keys=_rows_key,
        fault=_repeated_rows,
        matrix=lambda arrays, design: walsh_rows(arrays["rows"], design.interval),
        transform=lambda arrays, design: Walsh(arrays["rows"], design.interval),
    ),
    "spread": Periodic(
        help="orthogonal rows that are flat in frequency, for sound that lies high",
        draw=_draw_spread,
        keys=lambda header: _rows_key(header) | _signs_key(header),
        fault=_repeated_rows,
        matrix=lambda arrays, design: walsh_rows(arrays["rows"], design.interval) * arrays["signs"],
        transform=lambda arrays, design: Walsh(arrays["rows"], design.interval, chip_signs=arrays["signs"]),
    ),
    "markov": Periodic(
        help="signs that seldom flip, for clean measurements of music",
        settings=("flip_rate",),
        draw=_draw_markov,
        keys=_packed_key,
        matrix=_unpacked,
    ),
    "bernoulli": Periodic(help="independent signs", draw=_draw_bernoulli, keys=_packed_key, matrix=_unpacked),
    "gaussian": Periodic(
        help="independent normal entries",
        draw=lambda stream, header, settings: {"key": stream.key()},
        keys=lambda header: STREAM_KEY,
        matrix=_gaussian_matrix,
    ),
    "serial": Periodic(
        help="one mixer with periodic chips",
        draw=lambda stream, header, settings: {"signs": stream.signs(header.interval)},
        keys=_signs_key,
        matrix=_serial_matrix,
        serial=True,
    ),
    "custom": Periodic(
        help="a matrix from a table",
        settings=("bipolar", "mixers"),  # until the table is read, it may also turn out to hold sequences
        keys=lambda header: {"bank": Key((header.branches, header.interval), None, -1e30, 1e30)},
        matrix=lambda arrays, design: arrays["bank"],
    ),
}

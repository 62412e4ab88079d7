"""The joint method's SNR on a bench simulated apart from rdcs, with each flaw, before and after calibration."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

import rdcs
from benchmarks.common import Clip, parser, print_table
from rdcs.calibration.probe import white_probe
from tests.bench import IMPAIRMENTS, Device

DEVICES: dict[str, dict[str, Any]] = {
    "bank": {"chips": "wht", "interval": 32},
    "one mixer": {"chips": "lfsr"},
    "four mixers": {"chips": "lfsr", "mixers": 4},
}


def _scores(clips: Sequence[Clip], probe: np.ndarray, device: str, impairments: dict[str, float]) -> np.ndarray:
    """Without and with the calibration, as a mean over the first 2 s of each clip."""
    board = Device(**DEVICES[device])
    calibration = rdcs.calibrate(probe, 48000, board.capture(probe, 48000, late=0.0123, **impairments))
    scores = []
    for _, audio, rate in clips:
        sound = audio[: 2 * rate].mean(axis=1)
        taken = board.capture(sound, rate, late=0.02, **impairments)
        results = (rdcs.reconstruct(taken, method="joint", calibration=given, jobs=1) for given in (None, calibration))
        scores.append([rdcs.compare(sound, result.audio, rate, align=True).snr_db for result in results])
    return np.mean(scores, axis=0)


def _rows(
    clips: Sequence[Clip], probe: np.ndarray, devices: Sequence[str], names: Sequence[str]
) -> Iterator[list[object]]:
    for name in names:
        yield [
            name,
            *("{:.1f} → {:.1f}".format(*_scores(clips, probe, device, IMPAIRMENTS[name])) for device in devices),
        ]


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--devices", choices=DEVICES, nargs="+", default=list(DEVICES))
    arguments.add_argument("--impairments", choices=IMPAIRMENTS, nargs="+", default=list(IMPAIRMENTS))
    arguments.add_argument("--white", action="store_true", help="probe with plain white noise at 48 kHz")
    given = arguments.parse_args()
    probe = (
        np.random.default_rng(0).uniform(-0.5, 0.5, 240_000)
        if given.white
        else white_probe(24000, 48000, 240_000, 0.5, 0)
    )
    warnings.simplefilter("ignore")
    print_table(["the bench has", *given.devices], _rows(given.clips, probe, given.devices, given.impairments))


if __name__ == "__main__":
    main()

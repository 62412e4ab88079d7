"""The findings of a calibration, in the units of a datasheet."""

from typing import Any

import numpy as np

from rdcs.model.calibration import Calibration, InputFilter
from rdcs.model.sensing.waveforms import TERMS

_NO_LEAK = 1e-5
_POOR_DB = -15
_MOST_LISTED = 8
_LOWEST_HEARD_HZ = 20


def relative_offsets(calibration: Calibration) -> np.ndarray:
    """Each branch's offset as `--offset` defines it: in units of the input, before the gain."""
    return calibration.offset / np.where(calibration.dead, np.nan, np.abs(calibration.gain))


def term(calibration: Calibration, name: str) -> np.ndarray:
    """The coefficient of the named term in each branch, or NaN for a dead branch."""
    response = np.zeros((*calibration.gain.shape, len(TERMS))) if calibration.response is None else calibration.response
    return np.where(calibration.dead, np.nan, response[..., list(TERMS).index(name)])


def skews_ns(calibration: Calibration) -> np.ndarray:
    """How late each branch's chips change, a slow switch included."""
    return -1e9 * term(calibration, "early_edges") / calibration.rate


def _corner(front: InputFilter, rate: float) -> float | None:
    """The frequency at which the filter's low-pass has fallen by 3 dB, if that is below four times the rate."""
    cycles = np.geomspace(1e-5, 4, 8000)
    sizes = np.abs(front._replace(coupling=0, second_coupling=0).response(cycles))
    fallen = sizes < np.sqrt(0.5) * sizes[0]
    return float(cycles[fallen.argmax()] * rate) if fallen.any() else None


def _lost(calibration: Calibration) -> list[list[float]]:
    """The bands that a filter has removed from some channel, in hertz."""
    cycles = np.r_[0, np.geomspace(1e-6, 0.5, 4000)]
    lost = np.any([np.zeros(len(cycles), bool), *(front.is_lost(cycles) for front in calibration.fronts)], axis=0)
    edges = np.flatnonzero(np.diff(lost, prepend=False, append=False)).reshape(-1, 2)
    return (cycles[edges - [0, 1]] * calibration.rate).tolist()


def findings(calibration: Calibration) -> dict[str, Any]:
    """The summary that `rdcs calibrate` reports. Means leave out dead branches, and None marks an absent impairment."""
    alive = ~calibration.dead
    rate = calibration.rate
    fronts = calibration.fronts
    gains = np.abs(calibration.gain[alive])
    leak = float(np.median(calibration.leak[alive]))
    skews = skews_ns(calibration)[alive]
    through = np.abs(term(calibration, "feed_through")[alive]).max()
    reset = -float(np.median(term(calibration, "opening")[alive]))
    worst = np.unravel_index(np.where(alive, calibration.unexplained, -1).argmax(), alive.shape)
    summary: dict[str, Any] = {
        "delay_seconds": calibration.delay_seconds,
        "delay_chips": calibration.delay_seconds * rate,
        "drift_ppm": calibration.drift_ppm,
        "phase": calibration.phase,
        "coupling_hz": max(
            (max(front.coupling, front.second_coupling) * rate / (2 * np.pi) for front in fronts), default=0
        )
        or None,
        "low_pass_hz": min(filter(None, (_corner(front, rate) for front in fronts)), default=None),
        "lost_hz": _lost(calibration),
        "gain": float(gains.mean()),
        "gain_error": float(gains.std() / gains.mean()),
        "offset": float(np.sqrt(np.mean(relative_offsets(calibration)[alive] ** 2))),
        "leak": 1 / leak if leak > max(_NO_LEAK, 3 * calibration.leak[alive].std() / np.sqrt(alive.sum())) else None,
        "reset_ns": 1e9 * reset / rate if reset > 0.01 else None,
        "skew_ns": float(skews[np.abs(skews).argmax()]) if np.abs(skews).max() * rate > 1e6 else None,
        "feed_through_db": float(20 * np.log10(through)) if through > 1e-4 else None,
        "unexplained_db": float(10 * np.log10(calibration.unexplained[alive].mean() + 1e-30)),
        "worst_branch": [int(index) for index in worst],
        "worst_unexplained_db": float(10 * np.log10(calibration.unexplained[worst] + 1e-30)),
        "dead": np.argwhere(calibration.dead).tolist(),
        "inverted": np.argwhere(calibration.inverted).tolist(),
    }
    warnings = []
    for fault, cure in (("dead", "recovery leaves them out"), ("inverted", "recovery turns them back")):
        if places := summary[fault]:
            listed = ", ".join(f"{branch} of channel {channel}" for channel, branch in places[:_MOST_LISTED])
            warnings.append(f"{fault} branches ({len(places)}, counted from 0): {listed}; {cure}")
    for low, high in summary["lost_hz"]:
        if high > _LOWEST_HEARD_HZ:
            warnings.append(f"a filter has removed {low:.0f} to {high:.0f} Hz; recovery leaves that band out")
    if summary["unexplained_db"] > _POOR_DB:
        warnings.append("much of the capture is unexplained; look for noise, clipping, jitter or distortion")
    return summary | {"warnings": warnings}

"""A calibration in a few numbers, and as a picture."""

from typing import TYPE_CHECKING, Any

import numpy as np

from rdcs.common.quoting import readable
from rdcs.model.calibration import Calibration

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NO_LEAK = 1e-5
_POOR_DB = -15
_MOST_LISTED = 8


def _relative_offsets(calibration: Calibration) -> np.ndarray:
    """As `--offset` has them: in units of the input, before the gain."""
    return calibration.offset / np.where(calibration.dead, np.nan, np.abs(calibration.gain))


def findings(calibration: Calibration) -> dict[str, Any]:
    """Dead branches count in no mean. Branches are named as [channel, branch], from 0."""
    alive = ~calibration.dead
    gains, leak = np.abs(calibration.gain[alive]), float(np.median(calibration.leak[alive]))
    found: dict[str, Any] = {
        "delay_seconds": calibration.delay_seconds,
        "delay_chips": calibration.delay_seconds * calibration.rate,
        "gain": float(gains.mean()),
        "gain_error": float(gains.std() / gains.mean()),
        "offset": float(np.sqrt(np.mean(_relative_offsets(calibration)[alive] ** 2))),
        "leak": 1 / leak if leak > max(_NO_LEAK, 3 * calibration.leak[alive].std() / np.sqrt(alive.sum())) else None,
        "unexplained_db": float(10 * np.log10(calibration.unexplained[alive].mean() + 1e-30)),
        "dead": np.argwhere(calibration.dead).tolist(),
        "inverted": np.argwhere(calibration.inverted).tolist(),
    }
    warnings = []
    for fault, cure in (("dead", "recovery leaves them out"), ("inverted", "recovery turns them back")):
        if places := found[fault]:
            listed = ", ".join(f"{branch} of channel {channel}" for channel, branch in places[:_MOST_LISTED])
            warnings.append(f"{fault} branches ({len(places)}, counted from 0): {listed}; {cure}")
    if found["unexplained_db"] > _POOR_DB:
        warnings.append("much of the capture is unexplained; look for noise, clipping, jitter or a clock that drifts")
    return found | {"warnings": warnings}


def draw(calibration: Calibration, title: str) -> "Figure":
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    dead, branches = calibration.dead, np.arange(calibration.gain.shape[1])
    panels = {
        "Gain": calibration.gain,
        "Offset\n(of full scale)": _relative_offsets(calibration),
        "Leak\n(1 / intervals)": np.where(dead, np.nan, calibration.leak),
        "Unexplained\n(dB)": 10 * np.log10(calibration.unexplained + 1e-20),
    }
    figure = Figure(figsize=(9, 8), layout="constrained")
    figure.suptitle(readable(title))
    all_axes = figure.subplots(len(panels), sharex=True)
    for axes, (label, values) in zip(all_axes, panels.items(), strict=True):
        for channel, own in enumerate(values):
            axes.plot(branches, own, ".", markersize=4 if len(own) > 32 else 10, label=f"channel {channel}")
        axes.set(ylabel=label)
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.grid(alpha=0.3)
    for name, marker, found in (("dead", "x", dead), ("inverted", "v", calibration.inverted)):
        if found.any():
            all_axes[0].plot(np.nonzero(found)[1], calibration.gain[found], marker, color="tab:red", label=name)
    all_axes[-1].set(xlabel="Branch")
    all_axes[-1].xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    figure.legend(*all_axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
    return figure

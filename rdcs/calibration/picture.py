"""A calibration as a picture: the filter before the mixers, and what each branch does."""

from typing import TYPE_CHECKING

import numpy as np

from rdcs.calibration.findings import findings, relative_offsets, skews_ns, term
from rdcs.common.text import readable
from rdcs.model.calibration import Calibration, InputFilter

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _draw_filter(axes: "Axes", calibration: Calibration) -> None:
    summary = findings(calibration)
    rate = calibration.rate
    hertz = np.geomspace(min(1, rate / 2000), max(rate / 2, 1.2 * (summary["low_pass_hz"] or 0)), 600)
    for front in calibration.fronts or [InputFilter()]:
        axes.semilogx(hertz, 20 * np.log10(np.abs(front.response(hertz / calibration.rate)) + 1e-6))
    for name, key in (("AC coupling", "coupling_hz"), ("low-pass", "low_pass_hz")):
        if summary[key]:
            axes.axvline(summary[key], color="grey", linestyle=":")
            side = "left" if key == "coupling_hz" else "right"
            axes.text(
                summary[key],
                0.08,
                f" {name}, {summary[key]:,.{int(summary[key] < 100)}f} Hz ",
                ha=side,
                transform=axes.get_xaxis_transform(),
            )
    for number, band in enumerate(band for band in summary["lost_hz"] if band[1] > hertz[0]):
        axes.axvspan(max(band[0], hertz[0]), band[1], color="tab:red", alpha=0.15, label=None if number else "lost")
    axes.set(title="Before the mixers", xlabel="Frequency (Hz)", ylabel="Response (dB)", xlim=hertz[[0, -1]])
    axes.xaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3)


def draw(calibration: Calibration, title: str) -> "Figure":
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    dead = calibration.dead
    branches = np.arange(calibration.gain.shape[1])
    through = np.abs(term(calibration, "feed_through"))
    panels = {
        "Gain": calibration.gain,
        "Offset (of full scale)": relative_offsets(calibration),
        "Leak (1 / intervals)": np.where(dead, np.nan, calibration.leak),
        "Skew (ns)": skews_ns(calibration),
        "Feed-through (dB)": 20 * np.log10(np.where(through > 0, through, np.nan)),
        "Unexplained (dB)": 10 * np.log10(calibration.unexplained + 1e-20),
    }
    figure = Figure(figsize=(10, 9), layout="constrained")
    figure.suptitle(readable(title))
    grid = figure.add_gridspec(4, 2)
    _draw_filter(top := figure.add_subplot(grid[0, :]), calibration)
    all_axes = [figure.add_subplot(grid[1 + place // 2, place % 2]) for place in range(len(panels))]
    for axes, (label, values) in zip(all_axes, panels.items(), strict=True):
        for channel, by_branch in enumerate(values):
            axes.plot(branches, by_branch, ".", markersize=4 if len(by_branch) > 32 else 10, label=f"channel {channel}")
        if not np.nan_to_num(values).any():
            axes.text(0.5, 0.75, "none that shows", ha="center", color="grey", transform=axes.transAxes)
            axes.set_yticks([])
        axes.set(ylabel=label, xlim=(-0.5, len(branches) - 0.5))
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.grid(alpha=0.3)
    for name, marker, flagged in (("dead", "x", dead), ("inverted", "v", calibration.inverted)):
        if flagged.any():
            all_axes[0].plot(np.nonzero(flagged)[1], calibration.gain[flagged], marker, color="tab:red", label=name)
    worst = findings(calibration)["worst_branch"]
    all_axes[-1].plot(
        worst[1], panels["Unexplained (dB)"][*worst], "o", color="tab:red", mfc="none", ms=11, label="worst"
    )
    for axes in all_axes[-2:]:
        axes.set_xlabel("Branch")
    handles = {
        label: handle
        for axes in (all_axes[0], all_axes[-1], top)
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=6)
    return figure

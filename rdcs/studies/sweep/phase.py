"""The phase transition of basis pursuit: the share of exact recoveries over M/N and Q/M, beside the theory's curve."""

from collections.abc import Sequence
from math import ceil

import numpy as np
from matplotlib.collections import PatchCollection
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from numpy.typing import ArrayLike
from scipy.special import ndtr

from rdcs.studies.sweep.grid import SweepGrid
from rdcs.studies.sweep.results import Row
from rdcs.studies.sweep.summary import grouped, mean_of


def donoho_tanner(ratios: ArrayLike) -> np.ndarray:
    """The greatest Q/M at which basis pursuit recovers a sparse vector from large Gaussian matrices of these M/N.

    This is the weak transition of Donoho and Tanner (2009), in the form of Donoho, Maleki and Montanari (2009): with
    e(z) = (1 + z²) Φ(-z) - z φ(z), it is the maximum over z > 0 of (1 - 2 e / ratio) / (1 + z² - 2 e).
    """
    z = np.linspace(1e-3, 6, 3000)
    e = (1 + z**2) * ndtr(-z) - z * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    return np.max((1 - 2 * e / np.asarray(ratios)[..., None]) / (1 + z**2 - 2 * e), axis=-1)


def draw_map(grid: SweepGrid, rows: Sequence[Row], label: str) -> Figure:
    """A panel for each value of the settings that vary besides the ratio and the density."""
    names = [name for name in grid.axes if name not in ("ratio", "branches", "relative_sparsity", "sparsity")]
    panels = grouped(rows, names)
    columns = min(len(panels), 3)
    depth = ceil(len(panels) / columns)
    figure = Figure(figsize=(3.5 * min(columns, 2), 0.9 + 2 * depth), layout="constrained")
    figure.suptitle(grid.study.title or "", fontsize=9)
    all_axes = figure.subplots(depth, columns, squeeze=False, sharex=True, sharey=True).ravel()
    curve = np.linspace(0.005, 1, 200)
    for axes, (key, members) in zip(all_axes, panels.items(), strict=False):
        parts = grouped(members, ["ratio", "relative_sparsity"]).items()
        shares = {
            (float(ratio), float(density)): mean_of(part, "exact_share").value for (ratio, density), part in parts
        }
        width, height = (min(np.diff(sorted(set(axis))), default=0.1) for axis in zip(*shares, strict=True))
        cells = [Rectangle((ratio - width / 2, density - height / 2), width, height) for ratio, density in shares]
        mesh = PatchCollection(cells, array=np.array([*shares.values()], float), cmap="Blues_r", clim=(0, 1), ec="face")
        unmeasured = axes.add_patch(Rectangle((0, 0), 1, 1, fc="0.8", ec="0.55", hatch="////", lw=0, zorder=0))
        axes.add_collection(mesh)
        axes.plot(curve, donoho_tanner(curve), color="white", lw=3)
        (line,) = axes.plot(curve, donoho_tanner(curve), color="black", lw=1.2)
        axes.set_title(grid.label(names, key), fontsize=8)
        axes.set(xlim=(0, 1), ylim=(0, 1))
        axes.set_xlabel("M/N", fontsize=8)
        axes.set_ylabel("Q/M", fontsize=8)
        axes.tick_params(labelsize=7)
        axes.label_outer()
    for axes in all_axes[len(panels) :]:
        axes.set_visible(False)
    bar = figure.colorbar(mesh, ax=all_axes, shrink=0.8)
    bar.set_label(label, fontsize=8)
    bar.ax.tick_params(labelsize=7)
    figure.legend(
        [line, unmeasured],
        ["Donoho-Tanner curve", "not measured"],
        loc="outside lower center",
        ncols=2,
        fontsize=7,
        frameon=False,
    )
    return figure

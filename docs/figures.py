"""Draw the diagrams of the tutorial and the guides: python docs/figures.py"""

from pathlib import Path

import numpy as np
import soundfile
from matplotlib.figure import Figure
from scipy.signal import welch

import rdcs

ROOT = Path(__file__).parents[1]
_CHIPS = 16
_STEPS = 40  # in a chip


def demodulator() -> Figure:
    """Three branches over one interval, with the measurements that rdcs takes of the same signal."""
    t = (np.arange(_CHIPS * _STEPS) + 0.5) / _STEPS
    signal = 0.6 * np.sin(0.55 * t + 0.4) + 0.3 * np.sin(1.7 * t)
    taken = rdcs.measure(signal, 1000 * _STEPS, rate=1000, interval=_CHIPS, branches=3, chips="bernoulli", hold="zoh")
    figure = Figure(figsize=(9, 4.4), layout="constrained")
    grid = figure.subplots(3, 3, sharex=True, sharey="col")
    for branch, (mixing, product, integral) in enumerate(grid):
        waveform = np.repeat(taken.chips[0, branch], _STEPS)
        mixing.plot(t, waveform, color="tab:grey")
        mixing.plot(t, signal, color="tab:blue")
        mixing.set_ylabel(f"branch {branch}")
        product.fill_between(t, waveform * signal, color="tab:blue", alpha=0.6, linewidth=0)
        integral.plot(t, np.cumsum(waveform * signal) / _STEPS, color="tab:blue")
        integral.plot(_CHIPS, taken.y[0, 0, branch], "o", color="tab:red")
    for axes, title in zip(grid[0], ("The signal and the chips", "Their product", "Its integral, and y"), strict=True):
        axes.set_title(title)
    for axes in grid[-1]:
        axes.set(xlabel="Time (chips)", xticks=range(0, _CHIPS + 1, 4))
    return figure


def spectra() -> Figure:
    """The spectra of the piano and the bat, and the band that downsampling keeps of each."""
    figure = Figure(figsize=(9, 3), layout="constrained")
    for axes, (name, budget) in zip(figure.subplots(1, 2), {"piano": 12000, "bat": 32000}.items(), strict=True):
        hertz, power = welch(*soundfile.read(ROOT / "samples" / f"{name}.flac"), nperseg=2048)
        axes.plot(hertz / 1000, 10 * np.log10(power / power.max()), linewidth=1)
        axes.axvspan(0, budget / 2000, color="tab:green", alpha=0.2, label="kept by downsampling")
        axes.set(title=f"The {name}, at {budget:,} samples a second", xlabel="Frequency (kHz)", ylabel="Power (dB)")
        axes.set(xlim=(0, 12 if name == "piano" else hertz[-1] / 1000), ylim=(-80, 5))
        axes.legend(loc="lower right" if name == "bat" else "upper right")
    return figure


def repairs() -> Figure:
    """A gap and a clipped stretch in a sample, and what the joint method makes of them."""
    sound, rate = soundfile.read(ROOT / "samples" / "ensemble.flac", frames=88200)
    sound = sound[:, 0]
    level = 0.3 * np.abs(sound).max()
    middle = 40000 + int(np.argmax(np.abs(sound[40000:60000])))
    gapped = sound.copy()
    gapped[middle - 220 : middle + 221] = np.nan
    cases = {
        "A gap of 10 ms": (gapped, {"missing": "nan"}),
        "Clipping": (np.clip(sound, -level, level), {"full_scale": level}),
    }
    figure = Figure(figsize=(9, 4), layout="constrained")
    shown = slice(middle - 500, middle + 500)
    times = 1000 * np.arange(1000) / rate
    for axes, (title, (damaged, settings)) in zip(figure.subplots(2, sharex=True), cases.items(), strict=True):
        restored = rdcs.reconstruct(rdcs.assemble(damaged, rate=rate, **settings), method="joint").audio[:, 0]
        axes.plot(times, sound[shown], color="0.78", linewidth=4, label="original")
        axes.plot(times, restored[shown], color="tab:red", linewidth=1, label="restored")
        axes.plot(times, damaged[shown], color="black", linewidth=1, label="damaged")
        axes.set(title=title, ylabel="Amplitude")
    axes.set_xlabel("Time (ms)")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")
    return figure


if __name__ == "__main__":
    for draw in (demodulator, spectra, repairs):
        draw().savefig(ROOT / "docs" / "images" / f"{draw.__name__}.png", dpi=100)

"""A bench that takes only its chips from rdcs: sixteen steps a chip, with what real ones have."""

import numpy as np
import scipy.signal

import rdcs

STEPS = 16
IMPAIRMENTS: dict[str, dict[str, float]] = {
    "no impairment": {},
    "a clock 50 ppm off": {"drift": 50e-6},
    "AC coupling at 20 Hz": {"coupling": 20},
    "a two-pole low-pass at 9 kHz": {"low_pass": 9000},
    "a reset of a quarter of a chip": {"reset": 0.25},
    "chips skewed by up to 0.15": {"skew": 0.15},
    "switches of 0.1 chip": {"switch": 0.1},
    "2% feed-through": {"through": 0.02},
    "gain errors, offsets and a leak": {"gain_error": 0.05, "offset": 0.002, "leak": 3},
}
IMPAIRMENTS["all of these"] = {name: value for impairment in IMPAIRMENTS.values() for name, value in impairment.items()}


def capture(sound, sample_rate, chips, each, rate=24000, late=0.0, phase=0, noise=1e-3, **impairments):
    """(readings, mixers) from a mono sound that starts `late` seconds in. Each row of chips repeats."""
    fine, rng = rate * STEPS, np.random.default_rng(7)
    dense = scipy.signal.resample(np.pad(sound, (0, sample_rate // 20)), 16 * (len(sound) + sample_rate // 20))
    count = int((len(sound) / sample_rate + late) * rate / each)
    times = ((np.arange(count * each * STEPS) + 0.5) / fine - late) / (1 + impairments.get("drift", 0))
    signal = np.interp(times * sample_rate * 16, np.arange(len(dense)), dense, 0, 0)
    for name, order, kind in (("coupling", 1, "highpass"), ("low_pass", impairments.get("poles", 2), "lowpass")):
        if name in impairments:
            signal = scipy.signal.sosfilt(
                scipy.signal.butter(order, impairments[name], kind, fs=fine, output="sos"), signal
            )
    place = np.arange(each * STEPS) + 0.5
    window = (place > impairments.get("reset", 0) * STEPS) * np.exp(
        (place / len(place) - 1) / impairments.get("leak", np.inf)
    )
    y = np.empty((count, len(chips)))
    for mixer, row in enumerate(chips):
        wave = np.repeat(np.resize(np.roll(row, -phase), count * each), STEPS).astype(float)
        skew = impairments.get("skew", 0) * STEPS * (rng.uniform(-1, 1) if mixer else 1)
        wave = (1 - skew % 1) * np.roll(wave, int(skew // 1)) + skew % 1 * np.roll(wave, int(skew // 1) + 1)
        if "switch" in impairments:
            pole = np.exp(-1 / (impairments["switch"] * STEPS))
            wave = scipy.signal.lfilter([1 - pole], [1, -pole], wave)
        mixed = signal * (wave + impairments.get("through", 0)) + impairments.get("offset", 0) * rng.normal()
        y[:, mixer] = (
            (1 + impairments.get("gain_error", 0) * rng.normal()) * (mixed.reshape(count, -1) @ window) / STEPS
        )
    return y + noise * y.std() * np.random.default_rng(count).normal(size=y.shape)


class Device:
    """The bench with the chips of one of rdcs's designs, and its readings assembled."""

    def __init__(self, rate=24000, **design):
        taken = rdcs.measure(np.ones(9), rate, **design)
        self.rate = rate
        self.chips = np.atleast_2d(taken.chips[0])
        self.each = int(taken.header.dumps[1][0])
        self.layout = {"chips_per_reading": self.each, "mixers": len(self.chips)} if taken.design.free_running else {}

    def capture(self, sound, sample_rate, stated_phase=None, **impairments):
        y = capture(sound, sample_rate, self.chips, self.each, self.rate, **impairments)
        return rdcs.assemble(y, self.chips, self.rate, sample_rate=sample_rate, phase=stated_phase, **self.layout)

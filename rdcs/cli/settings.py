"""The flags that are settings. Each field has the name of its setting, and None stands for "not given"."""

from dataclasses import dataclass
from typing import Annotated

from rdcs.cli.flags import STUDIES, Text, flag, toggle

Switch = bool | None

HARDWARE = "For converter designers"
AUDIO = "Output"
TABLE = "How the readings are written, where rdcs does not infer it"


@dataclass(kw_only=True, eq=False, repr=False)
class ExcerptFlags:
    start: Annotated[Text, flag("TIME", "Begin here: 90, 1:30 or 1.5s.")] = None
    duration: Annotated[Text, flag("TIME", "Take so much of the recording.")] = None


@dataclass(kw_only=True, eq=False, repr=False)
class DesignFlags(ExcerptFlags):
    rate: Annotated[Text, flag("HZ", "Innovation rate, or source. Default: 24k, or the file's if lower.")] = None
    chips: Annotated[Text, flag("FAMILY", "scrambled (default), markov, wht, bernoulli, serial or lfsr.")] = None
    mono: Annotated[Switch, toggle("--mono/--no-mono", "Mix the channels first.", "Settings")] = None
    interval: Annotated[Text, flag("N", "Chips in one integration. Default: 1024.", panel=STUDIES)] = None
    chips_from: Annotated[Text, flag("TABLE", "Your own chips or matrix, as for `assemble`.", panel=STUDIES)] = None
    bipolar: Annotated[Switch, toggle("--bipolar/--no-bipolar", "Read their 0 and 1 as -1 and +1.", STUDIES)] = None
    most_branches: Annotated[Text, flag("M", "Shorten the interval to keep to so many.", panel=STUDIES)] = None
    flip_rate: Annotated[Text, flag("HZ", "Of markov chips' signs. Default: 1200.", panel=STUDIES)] = None
    kernel_degree: Annotated[Text, flag("0..3", "Of the sampling kernel. Default: 0, the box.", panel=STUDIES)] = None
    prefilter: Annotated[Text, flag("0..3", "Prefilter the chips for this generator degree.", panel=STUDIES)] = None
    seed: Annotated[Text, flag("INT", "Of the chips and the noise. Default: 0.", panel=STUDIES)] = None
    hold: Annotated[Text, flag("sinc|zoh", "The signal between samples. Default: sinc.", panel=STUDIES)] = None
    noise: Annotated[Text, flag("FRACTION", "White noise, over the measurements' deviation.", panel=HARDWARE)] = None
    bits: Annotated[Text, flag("2..24", "Quantize as a converter of so many bits would.", panel=HARDWARE)] = None
    jitter: Annotated[Text, flag("FRACTION", "Deviation of the chips' edges, of a chip: 5%.", panel=HARDWARE)] = None
    gain_error: Annotated[Text, flag("FRACTION", "Deviation of the branches' gains: 5%.", panel=HARDWARE)] = None
    offset: Annotated[Text, flag("FRACTION", "Deviation of their offsets, of full scale.", panel=HARDWARE)] = None
    leak: Annotated[Text, flag("INTERVALS", "The integrators' time constant.", panel=HARDWARE)] = None
    full_scale: Annotated[Text, flag("X", "The converter's range: readings clip there.", panel=HARDWARE)] = None
    mixers: Annotated[Text, flag("INT", "With lfsr chips: so many, each on its own sequence.", panel=HARDWARE)] = None
    taps: Annotated[Text, flag("A,B,...", "Of the lfsr chips' register. Default: 15,14.", panel=HARDWARE)] = None
    state: Annotated[Text, flag("INT", "Its first state: 0x7fff. Default: from the seed.", panel=HARDWARE)] = None


@dataclass(kw_only=True, eq=False, repr=False)
class SizeFlags:
    ratio: Annotated[Text, flag("M/N", "Measurements per chip: 0.5, 1/2, 50%. Default: 0.5.")] = None
    budget: Annotated[Text, flag("HZ", "Most measurements a second a channel: 12k. Replaces --ratio.")] = None
    branches: Annotated[Text, flag("M", "Demodulators per channel, in place of --ratio.", panel=STUDIES)] = None


@dataclass(kw_only=True, eq=False, repr=False)
class MeasureFlags(DesignFlags, SizeFlags):
    """All those of `measure`. `report` takes several sizes."""


@dataclass(kw_only=True, eq=False, repr=False)
class RecoveryFlags:
    method: Annotated[
        Text, flag("NAME", "The paper's embedded (default) or filter; joint, for the best SNR; or NAME:FUNCTION.")
    ] = None
    degree: Annotated[Text, flag("0..3", "Degree of the generator. Default: 3.", panel=STUDIES)] = None
    basis: Annotated[Text, flag("NAME", "dct (default), dft, wavelet or identity.", panel=STUDIES)] = None
    wavelet: Annotated[Text, flag("NAME", "The wavelet of --basis wavelet. Default: sym8.", panel=STUDIES)] = None
    filter_form: Annotated[Text, flag("iir|fir", "Form of the correction filter. Default: iir.", panel=STUDIES)] = None
    solver: Annotated[Text, flag("NAME", "admm (default), spgl1, or NAME:FUNCTION.", panel=STUDIES)] = None
    kappa: Annotated[
        Text,
        flag(
            "FRACTION|auto", "Residual bound over ||y||; auto finds the noise. Default: from the file.", panel=STUDIES
        ),
    ] = None
    tol: Annotated[Text, flag("FRACTION", "Default: 0.004 (admm); 1e-5 for exact recovery.", panel=STUDIES)] = None
    max_iter: Annotated[Text, flag("INT", "Iterations before giving up. Default: 2000 (admm).", panel=STUDIES)] = None
    rounds: Annotated[
        Text, flag("INT", "Times that joint learns its model. Default: 6; more on short intervals.", panel=STUDIES)
    ] = None
    sample_rate: Annotated[Text, flag("HZ", "Default: the source's.", panel=AUDIO)] = None
    subtype: Annotated[Text, flag("NAME", "PCM_16, PCM_24, FLOAT... Default: the source's.", panel=AUDIO)] = None
    derivative: Annotated[Text, flag("D", "Write the model's D-th derivative, per second.", panel=AUDIO)] = None
    raw: Annotated[Switch, toggle("--raw/--no-raw", "Sample the model with no low-pass.", AUDIO)] = None


@dataclass(kw_only=True, eq=False, repr=False)
class CaptureFlags:
    rate: Annotated[str, flag("HZ", "The chipping rate.")]
    chips_per_reading: Annotated[Text, flag("INT", "CHIPS is one sequence, and a reading covers so many.")] = None
    mixers: Annotated[Text, flag("INT", "Each has a column of readings and a sequence of its own.")] = None
    phase: Annotated[Text, flag("N|auto", "The chip, from 0, on which the capture starts.")] = None
    full_scale: Annotated[Text, flag("X", "Where readings clip, after --zero and --scale.")] = None
    bipolar: Annotated[bool, toggle("--bipolar", "Read chips of 0 and 1 as -1 and +1.", "Settings")] = False
    signed_bits: Annotated[Text, flag("BITS", "The codes are two's complement of this width.")] = None
    zero: Annotated[Text, flag("CODE", "The converter's code for silence.")] = None
    scale: Annotated[Text, flag("X", "What a code is worth: a reading is (code - zero) × scale.")] = None
    kernel_degree: Annotated[Text, flag("0..3", "Degree of the sampling kernel. Default: 0, the box.")] = None
    noise: Annotated[
        Text, flag("FRACTION", "Noise in the measurements, relative to their deviation. Default: joint finds it.")
    ] = None
    sample_rate: Annotated[Text, flag("HZ", "Of the audio to be reconstructed. Default: the rate.")] = None
    frames: Annotated[Text, flag("INT", "Of that audio. Default: all that the intervals cover.")] = None


@dataclass(kw_only=True, eq=False, repr=False)
class NotationFlags:
    separator: Annotated[Text, flag("CHARS", "comma, semicolon, tab, space, or any characters.", panel=TABLE)] = None
    decimal: Annotated[Text, flag(".|,", "The decimal mark.", panel=TABLE)] = None
    skip_lines: Annotated[Text, flag("N", "Lines above the data, or above its heading.", panel=TABLE)] = None
    last_line: Annotated[Text, flag("N", "The last line of data.", panel=TABLE)] = None
    radix: Annotated[Text, flag("2|8|10|16", "16 for hexadecimal codes.", panel=TABLE)] = None


@dataclass(kw_only=True, eq=False, repr=False)
class ProbeFlags:
    rate: Annotated[Text, flag("HZ", "The device's chipping rate. Default: 24k.")] = None
    duration: Annotated[Text, flag("TIME", "Default: 5 s; at most 60 s is used.")] = None
    sample_rate: Annotated[Text, flag("HZ", "Of the file. Default: 48k, or twice the rate if that is more.")] = None
    peak: Annotated[Text, flag("FRACTION", "Of full scale. Default: 0.5.")] = None
    seed: Annotated[Text, flag("INT", "Default: 0.")] = None

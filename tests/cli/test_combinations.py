"""Flags in combination, through real files. The first command refuses a combination, or it gives sound."""

import zipfile
from functools import cache

import numpy as np
import pytest
import soundfile

import rdcs
from rdcs.acquisition.capture.recording import check_settings
from rdcs.settings.capture import Capture
from rdcs.settings.options import Acquisition, Recovery
from tests.combinations import COMMON, MEASURE, RECOVERY, Space, flags_of, words
from tests.support import music

RATE = 8000
SOURCE = music(0.1, RATE)
PARTS = 8  # so that the cores share the work
ASSEMBLE = {
    "rate": [],
    "frames": [],
    "missing": ["nan", 30000],
    "index_from": [1],
    "full_scale": [0.3, "auto"],
    "gap": ["0.02-0.023"],
    "phase": [5],
    "chips_per_reading": [],
    "signed_bits": [16],
    "zero": [100],
    "scale": ["1/1024"],
}


@cache
def measuring():
    space = Space([Acquisition, Recovery], COMMON | RECOVERY | MEASURE, {"interval": 64})
    return [*space.covering(0), *space.sparse(1, 100)]


@cache
def assembling(form):
    def refuse(settings):
        if isinstance(settings, Capture) and form in ("positions", "recording"):
            check_settings(settings)

    idle = {"positions": [], "recording": ["index_from"]}.get(form, ["index_from", "interval"])
    listed = (
        COMMON | ASSEMBLE | {name: [] for name in (*idle, *Recovery.names()) if name not in ("method", "sample_rate")}
    )
    base = {"rate": RATE} | ({"chips_per_reading": 2} if form == "sequence" else {})
    return [
        *Space([Capture, Recovery], listed, base, refuse).covering(0),
        *Space([Capture, Recovery], COMMON | RECOVERY | ASSEMBLE).sparse(form, 12),
    ]


def is_refused(outcome):
    return outcome.code != 0 and outcome.refused(outcome.code)


def gives_sound(cli, flags, is_heard=True):
    """Open m.npz with every command. Only flags that no file could serve, or that this one cannot, are refused."""
    names = zipfile.ZipFile("m.npz").namelist()
    assert len(names) == len(set(names))
    (about,) = cli("info", "m.npz", "--json").records
    recovered = cli("reconstruct", "m.npz", "-o", "x.wav", "--jobs", 1, "--force", "-q", *words(flags))
    if recovered.code == 2 or (flags.get("method") == "filter" and about["kernel_degree"]):
        assert is_refused(recovered)
        return
    assert recovered.code == 0, recovered.err
    audio, rate = soundfile.read("x.wav", always_2d=True)
    assert rate == flags.get("sample_rate", about["sample_rate"])
    assert audio.shape == (-(-about["frames"] * rate // about["sample_rate"]), about["channels"])
    peak = np.abs(audio).max() / np.abs(SOURCE).max()
    if not is_heard:  # a quantizer so coarse that every code is 0
        assert peak < 0.1
        return
    if flags.get("derivative"):  # per second, and of an error that may lie as high as half the rate
        assert 0 < peak < 3 * np.pi * about["rate"]
        return
    assert 0.1 < peak < 3
    if rate == RATE:
        compared = cli("compare", "a.wav", "x.wav", "--measurements", "m.npz", "--json")
        assert compared.code == 0, compared.err


def each(rows, attempt):
    faults = []
    for row in rows:
        try:
            attempt(row)
        except AssertionError as fault:
            calls = (" ".join(words(flags_of(row, schema))) for schema in dict.fromkeys(home for home, _ in row))
            faults.append(f"{' | '.join(calls)}\n    {str(fault)[:300]}")
    assert not faults, "\n".join(faults)


@pytest.mark.slow
@pytest.mark.parametrize("part", range(PARTS))
def test_what_measure_writes_gives_sound(cli, part):
    soundfile.write("a.wav", SOURCE, RATE, "FLOAT")

    def attempt(row):
        flags = flags_of(row, Acquisition)
        matrix = np.random.default_rng(0).integers(0, 2, (24, 48))
        np.save("matrix.npy", matrix if flags.get("bipolar") else 2 * matrix - 1)
        measured = cli("measure", "a.wav", "-o", "m.npz", "--force", "-q", *words({"interval": 64} | flags))
        recovering = flags_of(row, Recovery)
        if flags.get("bits", 8) <= 2 and recovering.get("kappa") == 0.02:
            recovering["kappa"] = 0.4  # the sound itself would lie far outside the smaller bound
        if not is_refused(measured):
            gives_sound(cli, recovering, rdcs.load("m.npz").y.any())

    each(measuring()[part::PARTS], attempt)


def written_by_a_device(form, flags):
    """Save the tables of a device that the flags describe, and return the arguments that name them."""
    rng = np.random.default_rng(0)
    sound = SOURCE[:, 0]
    kernel = {name: flags[name] for name in ("kernel_degree", "point_samples") if name in flags}
    if form == "matrix":
        chips = rng.choice([-1, 1], (16, 32))
        y = rdcs.measure(sound, RATE, chips=chips, **({} if len(kernel) > 1 else kernel)).y[:, 0].astype(float)
        tables = ["chips.npy"]
    elif form == "sequence":
        chips = rng.choice([-1, 1], (flags.get("mixers", 1), len(sound)))
        y = (chips * sound).reshape(len(chips), -1, 2).sum(axis=2).T
        tables = ["chips.npy", "--chips-per-reading", 2]
    else:
        chips = np.flatnonzero(rng.random(len(sound)) < 0.5) if form == "positions" else np.arange(len(sound))
        y = sound[chips]
        np.save("at.npy", chips + flags.get("index_from", 0))
        tables = ["--at", "at.npy", "--frames", len(sound) * flags.get("sample_rate", RATE) // RATE] * (
            form == "positions"
        )
    chips = np.roll(chips, flags.get("phase", 0), axis=-1)
    np.save("chips.npy", chips > 0 if flags.get("bipolar") else chips)
    if flags.get("full_scale", "auto") != "auto":
        flags["full_scale"] = round(0.8 * np.abs(y).max(), 2)
        y = y.clip(-flags["full_scale"], flags["full_scale"])
    if "signed_bits" in flags:
        flags["scale"] = "1/1024"
    codes = y * (1024 if "scale" in flags else 1) + flags.get("zero", 0)
    if "signed_bits" in flags:
        codes = np.rint(codes) % 2 ** flags["signed_bits"]
    if "missing" in flags:
        codes.flat[100:104] = float(flags["missing"])
    np.save("y.npy", codes)
    return ["y.npy", *tables]


@pytest.mark.slow
@pytest.mark.parametrize("form", ["matrix", "sequence", "positions", "recording"])
def test_what_assemble_writes_gives_sound(cli, form):
    soundfile.write("a.wav", SOURCE[:, 0], RATE, "FLOAT")

    def attempt(row):
        flags = flags_of(row, Capture)
        tables = written_by_a_device(form, flags)
        assembled = cli("assemble", *tables, "--rate", RATE, "-o", "m.npz", "--force", "-q", *words(flags))
        if not is_refused(assembled):
            gives_sound(cli, flags_of(row, Recovery))

    each(assembling(form), attempt)

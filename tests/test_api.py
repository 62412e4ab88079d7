"""The Python API: its keywords, its docstrings, and its guards."""

import doctest
import inspect
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy
import spgl1
import typer

import rdcs
from rdcs.cli.app import application
from tests.support import music

PCM = np.rint(music(0.25, 16000) * 2**15).astype(np.int16)
X = PCM / 2**15
TAKEN = rdcs.measure(X, 16000, interval=16)
# Every way in for sound and its rate.
DOORS = {
    "measure": lambda x, rate: rdcs.measure(x, rate).y,
    "measure in mono": lambda x, rate: rdcs.measure(x, rate, mono=True).y,
    "compare, reference": lambda x, rate: rdcs.compare(x, X / 2, rate).snr_db,
    "compare, estimate": lambda x, rate: rdcs.compare(X / 2, x, rate, TAKEN).snr_db,
    "calibrate": lambda x, rate: rdcs.calibrate(x, rate, TAKEN),
    "samples": lambda x, rate: rdcs.sensing(TAKEN).samples(x, rate),
}
ONLY_FLAGS = {"inputs", "output", "out_dir", "force", "json", "quiet", "skip_existing", "scheduler", "plugin", "spline"}
ONLY_FLAGS |= {"separator", "decimal", "skip_lines", "last_line", "radix", "metadata"}


@pytest.mark.parametrize("verb", ["measure", "reconstruct", "assemble"])
def test_the_keywords_are_the_flags(verb):
    parameters = inspect.signature(getattr(rdcs, verb)).parameters
    flags = {flag.name for flag in typer.main.get_command(application()).commands[verb].params} - ONLY_FLAGS
    by_position = {"measure": {"audio", "sample_rate"}, "reconstruct": {"measurements"}, "assemble": {"y", "chips"}}
    assert {*parameters, "jobs"} == flags | by_position[verb]
    assert all(p.annotation is not p.empty and p.kind != p.VAR_KEYWORD for p in parameters.values())


@pytest.mark.parametrize("name", rdcs.__all__)
def test_each_public_name_is_documented_with_an_example_that_runs(name):
    public = getattr(rdcs, name)
    text = inspect.getdoc(public)
    if inspect.isfunction(public):
        assert "\nReturns\n" in text
        described = {word for line in re.findall(r"^([\w, ]+) : ", text, re.MULTILINE) for word in line.split(", ")}
        assert described >= set(inspect.signature(public).parameters) - {"settings"}
    outcome = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, {}, name, None, 0))
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("door", DOORS)
@pytest.mark.parametrize(
    ("sound", "words"),
    [
        *((wide, r"/ 2\*\*15") for wide in (PCM.tolist(), PCM.astype(np.int64), PCM.astype(np.int32))),
        (PCM.astype(np.int32) * 255, r"/ 2\*\*23"),
        ((PCM.astype(int) + 2**15).astype(np.uint32), r"/ 2\*\*15 - 1"),
        (X.T, "transpose"),
        ([[0.1, 0.2], [0.3]], "unequal length"),
        (np.ma.masked_greater(X, 0.1), "masked"),
        (X + 0j, "real samples"),
        ("song.wav", "real samples"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_sound_that_would_be_misread_is_refused(door, sound, words):
    with pytest.raises(rdcs.RdcsError, match=words):
        DOORS[door](sound, 16000)


@pytest.mark.parametrize("door", [door for door in DOORS if door != "calibrate"])
def test_codes_that_fill_their_type_are_scaled_by_it(door):
    for codes in (PCM, PCM.astype(np.int32) << 16, PCM.astype(np.int64) << 48):
        np.testing.assert_array_equal(DOORS[door](codes, np.int64(16000)), DOORS[door](X, 16000.0))


@pytest.mark.parametrize("door", DOORS)
@pytest.mark.parametrize("rate", [0, -8000, 44.1, float("nan"), None, True, 10**9, [16000]])
def test_an_impossible_rate_is_refused(door, rate):
    with pytest.raises(rdcs.RdcsError, match="sample_rate cannot be"):
        DOORS[door](X, rate)


def test_codes_as_floats_beside_scaled_samples_draw_a_warning():
    with pytest.warns(UserWarning, match="90 dB louder"):
        rdcs.compare(PCM, PCM.astype(float), 16000)


@pytest.mark.parametrize(
    "call",
    [
        *(lambda name=name: getattr(rdcs, name)("song.npz") for name in ("reconstruct", "problem", "sensing")),
        lambda: rdcs.compare(X, X, 16000, "song.npz"),
        lambda: rdcs.calibrate(X, 16000, None),
        lambda: rdcs.save(X, "x.npz"),
        lambda: rdcs.save(TAKEN, None),
        lambda: rdcs.save(TAKEN, "no/such/folder.npz"),
        lambda: rdcs.load(3),
        lambda: rdcs.load("missing.npz"),
        lambda: rdcs.measure(X, 16000, config={"ratio": 0.5}),
        lambda: rdcs.measure(X, 16000, jobs=-1),
        lambda: rdcs.measure(X, 16000, raito=0.5),
        lambda: rdcs.measure(X, 16000, chips=[[1, -1], [1]]),
        lambda: rdcs.measure(X, 16000, chips=7),
        lambda: rdcs.reconstruct(TAKEN, calibration=TAKEN),
        lambda: rdcs.assemble([[1, 2], [3]], np.eye(2, 4), 8000),
        lambda: rdcs.assemble(np.ones((3, 2)), np.eye(2, 4), 0),
        lambda: rdcs.assemble(np.ones((3, 2)), np.eye(2, 4)),
        lambda: rdcs.assemble(np.ones((3, 2)), np.eye(2, 4), 8000, sale=2),
    ],
)
def test_any_other_wrong_argument_is_an_rdcs_error(call):
    with pytest.raises(rdcs.RdcsError) as refusal:
        call()
    assert ";" in str(refusal.value)


def test_a_calibration_comes_back_from_its_file():
    probe = np.random.default_rng(0).uniform(-0.5, 0.5, 8000)
    calibration = rdcs.calibrate(probe, 8000, rdcs.measure(probe, 8000, interval=16, gain_error=0.1))
    rdcs.save(calibration, "device.npz")
    np.testing.assert_array_equal(rdcs.load(Path("device.npz")).gain, calibration.gain)


def test_operators_take_stacks_and_spgl1():
    sensing = rdcs.sensing(rdcs.measure(X[:200], 16000, interval=16))
    operator, rng = sensing.operators[1], np.random.default_rng(0)
    matrix = operator @ np.eye(sensing.n)
    # Before 1.18, SciPy itself refuses a stack, and only the function behind it can be tried.
    stacks = tuple(map(int, scipy.__version__.split(".")[:2])) >= (1, 18)
    forward, backward = (operator.matvec, operator.rmatvec) if stacks else (operator._matvec, operator._rmatvec)
    for lead in [(), (1,), (3,), (2, 3), (sensing.n,)]:
        x, y = rng.normal(size=(*lead, sensing.n)), rng.normal(size=(*lead, len(matrix)))
        np.testing.assert_allclose(forward(x), x @ matrix.T, atol=1e-9)
        np.testing.assert_allclose(backward(y), y @ matrix, atol=1e-9)
    y = sensing.y[:, 1].ravel()
    with np.errstate(all="ignore"):
        x = spgl1.spg_bpdn(operator, y, 0.1 * np.linalg.norm(y))[0]
    assert np.linalg.norm(matrix @ x - y) < 0.11 * np.linalg.norm(y)


def test_a_warning_points_at_the_callers_line():
    with warnings.catch_warnings(record=True, action="always") as caught:
        rdcs.measure(X, 16000, flip_rate=100)
    assert (caught[0].filename, str(caught[0].message)[:12]) == (__file__, "--flip-rate ")

"""The program that fits the joint method. PyTorch is no dependency, so most of this runs only where it is installed."""

import json
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
import soundfile

from fitting.corpus import split
from fitting.examples import Design, Flaw, example
from rdcs.recovery.methods.joint.constants import NETWORKS, OUTPUTS, STAGES, fitted
from rdcs.recovery.methods.joint.features import FEATURES
from rdcs.recovery.methods.joint.iteration import Solve, estimate
from tests.support import music, snr


def test_no_group_is_on_both_sides():
    rows = [f"{n}.flac,{'ab'[n % 2]},group{n % 23}" for n in range(200)]
    Path("credits.csv").write_text("\n".join(["file,kind,group", *rows]))
    one, other = ({own.group for kind in part.values() for own in kind} for part in split(Path()))
    assert (len(one | other), one & other) == (23, set())
    assert 3 <= len(other) <= 5


def test_the_constants_are_those_of_todays_features_and_name_their_command():
    stored = json.loads(files("rdcs.recovery.methods.joint").joinpath("fitted.json").read_text())
    assert stored["features"] == list(FEATURES)
    assert stored["command"] in (Path(__file__).parents[1] / "docs" / "fitting.md").read_text(encoding="utf-8")
    assert {fitted(network).direct.shape for network in NETWORKS} == {(len(STAGES), len(OUTPUTS), len(FEATURES))}


@pytest.mark.parametrize(
    ("channels", "chips", "interval", "flaw"),
    [
        (1, "scrambled", 256, Flaw()),
        (2, "markov", 256, Flaw("noise", 0.01)),
        (2, "wht", 256, Flaw("jitter", 0.05, stated=False)),
        (1, "bernoulli", 8, Flaw()),
    ],
)
def test_the_twin_agrees_with_the_product(channels, chips, interval, flaw):
    torch = pytest.importorskip("torch")
    from fitting.rounds import estimates

    rng = np.random.default_rng(0)
    audio = music(1, 8000, channels).T + rng.normal(0, 0.01, (channels, 8000))
    case = example(audio, 8000, Design(chips, 8000, interval, 3000), flaw, rng)
    problem, weights = (case.system, case.measured, [Solve(1, 3)] * 6), fitted(case.system.group.network)
    twin = estimates(*problem, {name: torch.from_numpy(value) for name, value in weights._asdict().items()})
    assert snr(estimate(*problem, weights)[0], twin[-1]) > 60


def test_a_fit_that_is_cut_off_goes_on_to_the_same_end(monkeypatch):
    pytest.importorskip("torch")
    from fitting import descent

    for seed in range(5):
        soundfile.write(f"{seed}.wav", music(1, 16000, 1, seed), 16000)
    for name in ("whole", "cut"):
        Path(name).mkdir()
    plan, gradient, calls = descent.Plan("short", 2, 0.01, 0), descent._gradient, iter(range(3))
    monkeypatch.setattr(descent, "_CHECKPOINT_STEPS", 1)
    whole = descent.fit(Path(), plan, Path("whole"))
    assert np.abs(whole["last"]).max() > 0
    monkeypatch.setattr(descent, "_gradient", lambda *given: (next(calls), gradient(*given))[1])
    with pytest.raises(StopIteration):
        descent.fit(Path(), plan, Path("cut"))
    calls = iter(range(2))  # enough for the second step alone
    assert descent.fit(Path(), plan, Path("cut")) == whole

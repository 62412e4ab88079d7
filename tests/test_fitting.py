"""The program that fits the joint method. PyTorch is no dependency, so most of this runs only where it is installed."""

import json
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
import soundfile

from fitting import ambiguous
from fitting.corpus import Recording, split
from fitting.designs import Recipe
from fitting.examples import Impairment, example
from rdcs.recovery.algorithms.wiener import Stop
from rdcs.recovery.methods.joint import guard
from rdcs.recovery.methods.joint.constants import OUTPUTS, STAGES, fitted
from rdcs.recovery.methods.joint.iteration import Iteration
from rdcs.recovery.methods.joint.network import FEATURES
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
    assert stored["command"] in (Path(__file__).parents[1] / "fitting" / "README.md").read_text(encoding="utf-8")
    assert fitted().direct.shape == (len(STAGES), len(OUTPUTS), len(FEATURES))


@pytest.mark.parametrize(
    ("channels", "chips", "interval", "impairment"),
    [
        (1, "scrambled", 256, Impairment()),
        (2, "markov", 256, Impairment("noise", 0.01)),
        (2, "wht", 256, Impairment("jitter", 0.05, stated=False)),
        (1, "bernoulli", 8, Impairment()),
        (1, "random", 256, Impairment()),
        (1, "generated", 32, Impairment()),
    ],
)
def test_the_twin_agrees_with_the_product(channels, chips, interval, impairment):
    torch = pytest.importorskip("torch")
    from fitting.rounds import estimates

    rng = np.random.default_rng(0)
    samples = music(1, 8192, channels).T + rng.normal(0, 0.01, (channels, 8192))
    case = example(samples, Recipe(chips, interval, 0.5), 512, impairment, rng)
    iteration = Iteration(case.problem, case.window, case.slope, fitted(), Stop(0, 3))
    twin = estimates(iteration, 6, {name: torch.from_numpy(value) for name, value in fitted()._asdict().items()})
    for left in reversed(range(6)):
        iteration.advance(last=not left)
    assert snr(iteration.posterior.samples, twin[-1]) > 60


@pytest.mark.slow
def test_a_fit_that_is_cut_off_goes_on_to_the_same_end(monkeypatch):
    pytest.importorskip("torch")
    from fitting import descent

    for seed in range(5):
        soundfile.write(f"{seed}.wav", music(1, 16000, 1, seed), 16000)
    for name in ("whole", "cut"):
        Path(name).mkdir()
    plan, gradient, calls = descent.Plan(2, 0.01, 0), descent.gradient, iter([1] * 5)
    monkeypatch.setattr(descent, "_CHECKPOINT_STEPS", 1)
    whole = descent.fit(Path(), plan, Path("whole"))
    assert np.abs(whole["last"]).max() > 0
    monkeypatch.setattr(descent, "gradient", lambda *given: (1 / next(calls, 0), gradient(*given))[1])
    with pytest.raises(ZeroDivisionError):
        descent.fit(Path(), plan, Path("cut"))
    calls = iter([1] * 4)  # enough for the second step alone
    assert descent.fit(Path(), plan, Path("cut")) == whole


def test_the_guards_fit_learns_which_result_to_trust():
    pytest.importorskip("torch")
    from fitting.guard import fit

    best = np.arange(90) % 3
    errors = np.stack([np.diag(np.where(np.arange(3) == one, 1e-3, 1.0)) for one in best])
    features = np.column_stack([np.eye(3)[best], np.zeros(90)])
    assert fit(features, errors).weights(features) == pytest.approx(np.eye(3)[best], abs=0.01)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_guards_examples_suit_its_shipped_classifier():
    soundfile.write("sound.wav", music(1, 16000, 1), 16000)
    features, errors = ambiguous.example(Recording(Path("sound.wav"), "audio", "one"), seed=0)
    weights = guard.fitted().weights(features)
    assert weights.sum() == pytest.approx(1) and weights @ errors @ weights < 1.3 * errors[2, 2]

"""The program that fits the joint method. PyTorch is no dependency, so most of this runs only where it is installed."""

import json
from pathlib import Path

import numpy as np
import pytest
import soundfile

from fitting.corpus import split
from fitting.examples import Design, example
from rdcs.recovery.joint.constants import FEATURES, OUTPUTS, STAGES, fitted
from rdcs.recovery.joint.estimate import Solve, estimate
from tests.support import music, snr


def test_no_group_is_on_both_sides():
    rows = [f"{n}.flac,{'ab'[n % 2]},group{n % 23}" for n in range(200)]
    Path("credits.csv").write_text("\n".join(["file,kind,group", *rows]))
    one, other = ({own.group for kind in part.values() for own in kind} for part in split(Path()))
    assert (len(one | other), one & other) == (23, set())
    assert 3 <= len(other) <= 5


def test_every_fitted_constant_has_a_name():
    assert fitted().direct.shape == (len(STAGES), len(OUTPUTS), len(FEATURES))


@pytest.mark.parametrize(("channels", "chips", "noise"), [(1, "scrambled", 0), (2, "markov", 0.01), (2, "wht", 0)])
def test_the_twin_agrees_with_the_product(channels, chips, noise):
    torch = pytest.importorskip("torch")
    from fitting.rounds import estimates

    rng = np.random.default_rng(0)
    audio = music(1, 8000, channels).T + rng.normal(0, 0.01, (channels, 8000))
    case = example(audio, 8000, Design(chips, 8000, 256, 3000), noise, rng)
    problem = case.system, case.measured.y, case.measured.noise, [Solve(1, 3)] * 6
    twin = estimates(*problem, {name: torch.from_numpy(value) for name, value in fitted()._asdict().items()})
    assert snr(estimate(*problem, fitted())[0], twin[-1]) > 60


def test_a_fit_runs_on_a_plain_folder():
    pytest.importorskip("torch")
    from fitting.__main__ import fit
    from fitting.model import starting_weights

    for seed in range(5):
        soundfile.write(f"{seed}.wav", music(1, 16000, 1, seed), 16000)
    fit(Path(), 2, 0.01, 0, starting_weights(0), Path("fitted.json"))
    assert np.abs(json.loads(Path("fitted.json").read_text())["last"]).max() > 0

"""Fit the constants of the joint method, by gradient descent through all its rounds, for the mean SNR."""

import argparse
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from fitting.corpus import Recording, split, synthetic
from fitting.examples import DESIGNS, NARROW_DESIGNS, Example, example, varied
from fitting.model import Weights, starting_weights
from fitting.rounds import estimates
from rdcs.recovery.joint import constants
from rdcs.recovery.joint.estimate import Solve, estimate, schedule
from rdcs.recovery.joint.sampling import MARGIN
from rdcs.settings.options import Recovery

Corpus = Mapping[str, Sequence[Recording]]

_CAP_DB = 60  # or a few pure sounds would decide the mean
_SYNTHETIC_SHARE = 0.08
_BATCH = 2
_SCHEDULES = [[Solve(1, 6)] * 6] * 2 + [[Solve(1, 4)] * 6, [Solve(0.3, 8)] * 9]  # few steps keep the gradients tame
_EARLIER_ROUNDS_WEIGHT = 0.03
_VALIDATED_EACH = 10  # recordings of a kind
_MEMORY = 0.995  # of the running mean of the constants, which is what is kept


def _snr_db(samples: Tensor, case: Example) -> Tensor:
    truth = torch.from_numpy(case.truth).flatten(1)
    error = truth - samples[:, MARGIN:-MARGIN] * torch.from_numpy(case.measured.scales)
    return -10 * torch.log10(error.square().sum() / truth.square().sum() + 10 ** (-_CAP_DB / 10))


def _examples(corpus: Corpus, rng: np.random.Generator) -> Iterator[Example]:
    """Every kind equally often."""
    kinds = list(corpus.values())
    while True:
        kind = kinds[rng.integers(len(kinds))]
        if rng.random() < _SYNTHETIC_SHARE:
            audio, rate = synthetic(rng, 48000, 32000), 32000
        else:
            audio, rate = kind[int(rng.integers(len(kind)))].read()
        case = varied(audio, rate, rng)
        if case.measured.scales.all():
            yield case


def _validate(corpus: Corpus, weights: Weights) -> str:
    """The mean SNR of each kind, from the product's own code. The twin must agree with it."""
    rng, means, gaps = np.random.default_rng(0), {}, []
    fitted = constants.Fitted(**{name: value.numpy() for name, value in weights.items()})
    for kind, recordings in corpus.items():
        scores = []
        for number, recording in enumerate(recordings[:: math.ceil(len(recordings) / _VALIDATED_EACH)]):
            audio, rate = recording.read()
            designs = [*DESIGNS][:2] + [*DESIGNS][4:6] if rate >= 24000 else [*NARROW_DESIGNS]
            case = example(audio, rate, designs[number % 4], 0, rng)
            problem = (case.system, case.measured.y, case.measured.noise, schedule(Recovery()))
            scores.append(float(_snr_db(torch.from_numpy(estimate(*problem, fitted)[0]), case)))
            if number == 0:
                gaps.append(abs(scores[0] - float(_snr_db(estimates(*problem, weights)[-1], case))))
        means[kind] = np.mean(scores)
    if np.median(gaps) > 0.05:
        raise SystemExit(f"fitting/ and rdcs differ by {np.median(gaps):.2f} dB; make the same change in both")
    return ", ".join(f"{kind} {mean:.2f}" for kind, mean in {"mean": np.mean([*means.values()]), **means}.items())


def _gradient(case: Example, solves: Sequence[Solve], weights: Weights) -> Tensor:
    found = estimates(case.system, case.measured.y, case.measured.noise, solves, weights)
    scores = torch.stack([_snr_db(samples, case) for samples in found])
    loss = -scores[-1] - _EARLIER_ROUNDS_WEIGHT * scores[:-1].sum()
    return torch.cat([part.flatten() for part in torch.autograd.grad(loss, list(weights.values()))])


def _save(weights: Weights, path: Path) -> None:
    lines = (f'"{name}": {json.dumps(value.double().round(decimals=5).tolist())}' for name, value in weights.items())
    path.write_text("{\n" + ",\n".join(lines).replace("], ", "],\n  ") + "\n}\n", encoding="ascii")


def fit(folder: Path, steps: int, rate: float, seed: int, start: Weights, output: Path) -> None:
    fitted_on, validated_on = split(folder)
    if not fitted_on or not validated_on:
        raise SystemExit(f"{folder}: too few groups of recordings to fit on some and validate on others; add more")
    rng = np.random.default_rng(seed)
    weights = {name: value.clone().requires_grad_() for name, value in start.items()}
    kept = {name: value.clone() for name, value in start.items()}
    optimizer, cases, typical = torch.optim.Adam(weights.values(), betas=(0.9, 0.99)), _examples(fitted_on, rng), 1.0
    for step in range(1, steps + 1):
        optimizer.param_groups[0]["lr"] = rate * min(step / 20, 1, 1.5 * (1.02 - step / steps))
        total = torch.zeros(sum(value.numel() for value in weights.values()))
        for _ in range(_BATCH):
            gradient = _gradient(next(cases), _SCHEDULES[rng.integers(len(_SCHEDULES))], weights)
            if math.isfinite(norm := float(gradient.norm())):
                # Clipped at twice a running median: conjugate gradients now and then give a wild one.
                typical *= 1.05 if norm > typical else 1 / 1.05
                total += gradient * (2 * typical / max(norm, 2 * typical))
        for value, part in zip(weights.values(), total.split([w.numel() for w in weights.values()]), strict=True):
            value.grad = part.view_as(value)
        optimizer.step()
        for name, value in kept.items():
            value.lerp_(weights[name].detach(), max(1 - _MEMORY, 10 / (step + 9)))
        if step % 200 == 0 or step == steps:
            _save(kept, output)
            print(f"step {step}: validation SNR (dB): {_validate(validated_on, kept)}", flush=True)


def main() -> None:
    arguments = argparse.ArgumentParser("python -m fitting", description=__doc__)
    arguments.add_argument("folder", metavar="FOLDER", type=Path, help="of audio, and perhaps a credits.csv")
    arguments.add_argument("--steps", type=int, default=4000)
    arguments.add_argument("--learning-rate", type=float, default=0.008)
    arguments.add_argument("--seed", type=int, default=0)
    arguments.add_argument("--resume", action="store_true", help="start from the constants that rdcs ships")
    arguments.add_argument("--output", type=Path, default=Path(constants.__file__).with_name("fitted.json"))
    given = arguments.parse_args()
    torch.set_flush_denormal(True)
    start = starting_weights(given.seed)
    if given.resume:
        start = {name: torch.from_numpy(value) for name, value in constants.fitted()._asdict().items()}
    fit(given.folder, given.steps, given.learning_rate, given.seed, start, given.output)


if __name__ == "__main__":
    main()

"""The fit of one network: gradient descent through all the rounds, for the mean SNR."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
import torch
from torch import Tensor

from fitting.corpus import Recording, split
from fitting.examples import Example, varied
from fitting.model import Weights, starting_weights
from fitting.rounds import estimates
from rdcs.model.sensing.kernel import MARGIN
from rdcs.recovery.methods.joint import constants
from rdcs.recovery.methods.joint.estimate import Solve, estimate, schedule
from rdcs.settings.options import Recovery

Corpus = Mapping[str, Sequence[Recording]]

_CAP_DB = 60  # or a few pure sounds would decide the mean
_BATCH = 2
_SCHEDULES = {  # few steps keep the gradients tame
    "usual": [[Solve(1, 6)] * 6] * 2 + [[Solve(1, 4)] * 6, [Solve(0.3, 8)] * 9],
    "short": [[Solve(1, 5)] * 8, [Solve(1, 4)] * 12],
}
_EARLIER_ROUNDS_WEIGHT = 0.03
_VALIDATED = 60  # examples
_MEMORY = 0.995  # of the running mean of the constants, which is what is kept
_CHECKPOINT_STEPS = 100
_VALIDATION_STEPS = 500


class Plan(NamedTuple):
    network: str
    steps: int
    rate: float
    seed: int


def _snr_db(samples: Tensor, case: Example) -> Tensor:
    truth = torch.from_numpy(case.truth).flatten(1)
    error = truth - samples[:, MARGIN:-MARGIN] * torch.from_numpy(case.measured.scales)
    return -10 * torch.log10(error.square().sum() / truth.square().sum() + 10 ** (-_CAP_DB / 10))


def _drawn(corpus: Corpus, network: str, rng: np.random.Generator) -> Example:
    """Every kind equally often."""
    kinds = list(corpus.values())
    while True:
        kind = kinds[rng.integers(len(kinds))]
        case = varied(*kind[int(rng.integers(len(kind)))].read(), network, rng)
        if case.measured.scales.all():
            return case


def _validate(corpus: Corpus, network: str, weights: Weights) -> str:
    """From the product's own code. The twin must agree with it."""
    rng = np.random.default_rng(0)
    scores = []
    gaps = []
    fitted = constants.Fitted(**{name: value.numpy() for name, value in weights.items()})
    for number in range(_VALIDATED):
        case = _drawn(corpus, network, rng)
        problem = case.system, case.measured, schedule(Recovery(), case.system.group)
        scores.append(float(_snr_db(torch.from_numpy(estimate(*problem, fitted)[0]), case)))
        if number < 5:
            gaps.append(abs(scores[-1] - float(_snr_db(estimates(*problem, weights)[-1], case))))
    if np.median(gaps) > 0.05:
        raise SystemExit(f"fitting/ and rdcs differ by {np.median(gaps):.2f} dB; make the same change in both")
    return f"mean {np.mean(scores):.2f}, median {np.median(scores):.2f}, worst {min(scores):.2f}"


def _gradient(case: Example, solves: Sequence[Solve], weights: Weights) -> Tensor:
    found = estimates(case.system, case.measured, solves, weights)
    scores = torch.stack([_snr_db(samples, case) for samples in found])
    loss = -scores[-1] - _EARLIER_ROUNDS_WEIGHT * scores[:-1].sum()
    return torch.cat([part.flatten() for part in torch.autograd.grad(loss, list(weights.values()))])


def fit(folder: Path, plan: Plan, checkpoints: Path) -> dict[str, list[float]]:
    """Each step draws its examples from a seed of its own, so a fit that goes on from a checkpoint ends the same."""
    torch.set_flush_denormal(True)
    fitted_on, validated_on = split(folder)
    if not fitted_on or not validated_on:
        raise SystemExit(f"{folder}: too few groups of recordings to fit on some and validate on others; add more")
    path = checkpoints / ("-".join(map(str, plan)) + ".pt")
    state = {"step": 0, "typical": 1.0, "weights": starting_weights(plan.seed), "kept": starting_weights(plan.seed)}
    if path.exists():
        state = torch.load(path, weights_only=True)
    done, typical, weights, kept = (cast(Any, state[name]) for name in ("step", "typical", "weights", "kept"))
    optimizer = torch.optim.Adam([value.requires_grad_() for value in weights.values()], betas=(0.9, 0.99))
    if done:
        optimizer.load_state_dict(state["optimizer"])
    for step in range(done + 1, plan.steps + 1):
        rng = np.random.default_rng([plan.seed, step])
        schedules = _SCHEDULES[plan.network]
        optimizer.param_groups[0]["lr"] = plan.rate * min(step / 20, 1, 1.5 * (1.02 - step / plan.steps))
        total = torch.zeros(sum(value.numel() for value in weights.values()))
        for _ in range(_BATCH):
            gradient = _gradient(_drawn(fitted_on, plan.network, rng), schedules[rng.integers(len(schedules))], weights)
            if math.isfinite(norm := float(gradient.norm())):
                # Clipped at twice a running median: conjugate gradients now and then give a wild one.
                typical *= 1.05 if norm > typical else 1 / 1.05
                total += gradient * (2 * typical / max(norm, 2 * typical))
        for value, part in zip(weights.values(), total.split([own.numel() for own in weights.values()]), strict=True):
            value.grad = part.view_as(value)
        optimizer.step()
        for name, value in kept.items():
            value.lerp_(weights[name].detach(), max(1 - _MEMORY, 10 / (step + 9)))
        if step % _CHECKPOINT_STEPS == 0 or step == plan.steps:
            state = {"step": step, "typical": typical, "weights": weights, "kept": kept}
            torch.save(state | {"optimizer": optimizer.state_dict()}, path.with_suffix(".part"))
            path.with_suffix(".part").replace(path)
        if step % _VALIDATION_STEPS == 0:
            print(f"{plan.network}, step {step}: SNR (dB) {_validate(validated_on, plan.network, kept)}", flush=True)
    return {name: value.double().round(decimals=5).tolist() for name, value in kept.items()}

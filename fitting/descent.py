"""The fit: gradient descent through the unrolled rounds of the joint method, for the mean SNR."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
import torch
from torch import Tensor

from fitting.corpus import Recording, split
from fitting.examples import Example, varied
from fitting.model import starting_weights
from fitting.rounds import estimates
from rdcs.model.sensing.kernel import MARGIN
from rdcs.recovery.methods.joint.constants import Fitted
from rdcs.recovery.methods.joint.iteration import DEFAULT_STOP, Iteration

Corpus = Mapping[str, Sequence[Recording]]
Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]

_CAP_DB = 60  # or a few pure sounds would decide the mean
_BATCH = 4
# The rounds that run before the gradient is taken, and those that it goes through. Long runs must not drift.
_SCHEDULES = ((0, 5), (0, 5), (0, 5), (0, 6), (0, 3), (3, 4), (7, 4))
_STOP = DEFAULT_STOP._replace(tol=0.2, most=10, least=4)  # a little tighter than in use
_EARLIER_ROUNDS_WEIGHT = 0.05
_VALIDATED = 100  # examples
_VALIDATED_ROUNDS = 6
_MEMORY = 0.995  # of the running mean of the constants, which is what is kept
_CHECKPOINT_STEPS = 50
_VALIDATION_STEPS = 500

_split = cache(split)


class Plan(NamedTuple):
    steps: int
    rate: float
    seed: int


def _snr_db(samples: Tensor, case: Example) -> Tensor:
    truth = torch.from_numpy(case.truth)
    error = truth - samples[:, MARGIN:-MARGIN] * torch.from_numpy(case.problem.scales)
    return -10 * torch.log10(error.square().sum() / truth.square().sum() + 10 ** (-_CAP_DB / 10))


def _drawn(corpus: Corpus, rng: np.random.Generator) -> Example:
    """Every kind of recording is drawn equally often."""
    kinds = list(corpus.values())
    while True:
        kind = kinds[rng.integers(len(kinds))]
        case = varied(*kind[int(rng.integers(len(kind)))].read(), rng)
        if case.problem.scales.all():
            return case


def _started(case: Example, constants: Fitted) -> Iteration:
    return Iteration(case.problem, case.window, case.slope, constants, _STOP)


def _tensors(constants: Fitted) -> dict[str, Tensor]:
    return {name: torch.tensor(value, requires_grad=True) for name, value in constants._asdict().items()}


def _validation(folder: Path, constants: Fitted, number: int) -> tuple[float, float]:
    """One example's SNR by the product's own code, and by how much the twin differs."""
    case = _drawn(_split(folder)[1], np.random.default_rng(number))
    iteration = _started(case, constants)
    with torch.no_grad():
        twin = estimates(iteration, _VALIDATED_ROUNDS, _tensors(constants))[-1] if number < 5 else None
    for left in reversed(range(_VALIDATED_ROUNDS)):
        iteration.advance(last=not left)
    score = float(_snr_db(torch.from_numpy(iteration.posterior.samples), case))
    return score, math.nan if twin is None else abs(score - float(_snr_db(twin, case)))


def _validate(folder: Path, constants: Fitted, in_parallel: Map) -> str:
    scores, gaps = np.array(list(in_parallel(partial(_validation, folder, constants), range(_VALIDATED)))).T
    if np.nanmedian(gaps) > 0.05:
        raise SystemExit(f"fitting/ and rdcs differ by {np.nanmedian(gaps):.2f} dB; make the same change in both")
    return f"mean {np.mean(scores):.2f}, median {np.median(scores):.2f}, worst {min(scores):.2f}"


def gradient(folder: Path, constants: Fitted, seed: Sequence[int]) -> np.ndarray:
    """That of the loss on the example that this seed draws."""
    torch.set_flush_denormal(True)
    rng = np.random.default_rng(seed)
    case = _drawn(_split(folder)[0], rng)
    before, rounds = _SCHEDULES[rng.integers(len(_SCHEDULES))]
    iteration = _started(case, constants)
    for _ in range(before):
        iteration.advance()
    weights = _tensors(constants)
    scores = torch.stack([_snr_db(samples, case) for samples in estimates(iteration, rounds, weights)])
    loss = -scores[-1] - _EARLIER_ROUNDS_WEIGHT * scores[:-1].sum()
    return torch.cat([part.flatten() for part in torch.autograd.grad(loss, list(weights.values()))]).numpy()


def _constants(weights: Mapping[str, Tensor]) -> Fitted:
    return Fitted(**{name: value.detach().numpy().copy() for name, value in weights.items()})


def fit(folder: Path, plan: Plan, checkpoints: Path, in_parallel: Map = map) -> dict[str, list[float]]:
    """Each example has a seed of its own, so a fit ends the same on any number of cores and after any interruption."""
    folder = folder.absolute()
    if not all(_split(folder)):
        raise SystemExit(f"{folder}: too few groups of recordings to fit on some and validate on others; add more")
    path = checkpoints / ("-".join(map(str, plan)) + ".pt")
    state = {"step": 0, "typical": 1.0, "weights": starting_weights(plan.seed), "kept": starting_weights(plan.seed)}
    if path.exists():
        state = torch.load(path, weights_only=True)
    done, typical, weights, kept = (cast(Any, state[name]) for name in ("step", "typical", "weights", "kept"))
    optimizer = torch.optim.Adam([value.requires_grad_() for value in weights.values()], betas=(0.9, 0.99))
    if done:
        optimizer.load_state_dict(state["optimizer"])
    sizes = [value.numel() for value in weights.values()]
    for step in range(done + 1, plan.steps + 1):
        optimizer.param_groups[0]["lr"] = plan.rate * min(step / 20, 1, 1.5 * (1.02 - step / plan.steps))
        total = torch.zeros(sum(sizes))
        seeds = [(plan.seed, step, number) for number in range(_BATCH)]
        for part in map(torch.from_numpy, in_parallel(partial(gradient, folder, _constants(weights)), seeds)):
            if math.isfinite(norm := float(part.norm())):
                # Clipped at twice a running median: conjugate gradients now and then give a wild one.
                typical *= 1.05 if norm > typical else 1 / 1.05
                total += part * (2 * typical / max(norm, 2 * typical))
        for value, part in zip(weights.values(), total.split(sizes), strict=True):
            value.grad = part.view_as(value)
        optimizer.step()
        for name, value in kept.items():
            value.lerp_(weights[name].detach(), max(1 - _MEMORY, 10 / (step + 9)))
        if step % _CHECKPOINT_STEPS == 0 or step == plan.steps:
            state = {"step": step, "typical": typical, "weights": weights, "kept": kept}
            torch.save(state | {"optimizer": optimizer.state_dict()}, path.with_suffix(".part"))
            path.with_suffix(".part").replace(path)
        if step % _VALIDATION_STEPS == 0:
            print(f"step {step}: SNR (dB) {_validate(folder, _constants(kept), in_parallel)}", flush=True)
    return {name: value.double().round(decimals=5).tolist() for name, value in kept.items()}

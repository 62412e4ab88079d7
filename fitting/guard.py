"""Fit the classifier of the joint method's guard: python -m fitting.guard FOLDER. See fitting/README.md."""

import argparse
import json
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from fitting.ambiguous import example
from fitting.corpus import Recording, split
from rdcs.recovery.methods.joint import guard

_BATCH = 100  # examples in a checkpoint
_WIDTH = 24
_STEPS = 1500
_AMPLE_DB = 45
# Falling behind the network, the better plain method and embedded costs this much a decibel, beyond these margins.
_COSTS = (0, 60, 800)
_COSTS_IF_PLAUSIBLE = (40, 40, 200)
_MARGINS_DB = (1.5, 1.5, 0.5)
_SHARPNESS = (2, 2, 4)  # of the corner at each margin


def _batch(kinds: list[list[Recording]], first: int, path: Path) -> tuple[np.ndarray, np.ndarray]:
    """The features and the errors of the examples with seeds from `first`, which take the kinds in turn."""
    if not path.exists():
        examples = []
        for seed in range(first, first + _BATCH):
            turn, kind = divmod(seed, len(kinds))
            examples.append(example(kinds[kind][turn % len(kinds[kind])], seed))
        features, errors = zip(*filter(None, examples), strict=True)
        np.savez(path, features=features, errors=errors)
    with np.load(path) as stored:
        return stored["features"], stored["errors"]


def _own_snrs(errors: np.ndarray) -> np.ndarray:
    return -10 * np.log10(np.einsum("nii->ni", errors) + 1e-12)


def fit(features: np.ndarray, errors: np.ndarray) -> guard.Classifier:
    """Maximize the mean SNR of the blend, less the costs of falling behind any of its parts."""
    import torch
    from torch.nn.functional import softplus

    torch.manual_seed(0)
    own = np.minimum(_own_snrs(errors), _AMPLE_DB)
    bars = np.column_stack([own[:, 0], own[:, 1:].max(axis=1), own[:, 2]]) - _MARGINS_DB
    costs = np.where(features[:, -1:] > 0, _COSTS_IF_PLAUSIBLE, _COSTS)
    inputs, grams, bars, costs, sharpness = map(torch.tensor, (features, errors, bars, costs, _SHARPNESS))
    layers = torch.nn.Linear(features.shape[1], _WIDTH), torch.nn.Tanh(), torch.nn.Linear(_WIDTH, 3)
    model = torch.nn.Sequential(*layers).double()
    adam = torch.optim.Adam(model.parameters(), lr=0.03, weight_decay=0.2)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(adam, _STEPS)
    for _ in range(_STEPS):
        weights = model(inputs).softmax(dim=1)
        snrs = -10 * torch.log10(torch.einsum("ni,nij,nj->n", weights, grams, weights) + 1e-5)
        behind = softplus((bars - snrs[:, None]) * sharpness) / sharpness
        loss = (costs * behind).sum(dim=1) - snrs
        adam.zero_grad()
        loss.mean().backward()
        adam.step()
        schedule.step()
    return guard.Classifier(*(parameter.detach().numpy() for parameter in model.parameters()))


def _summary(name: str, weights: np.ndarray, errors: np.ndarray) -> str:
    own = _own_snrs(errors)
    snrs = -10 * np.log10(np.einsum("ni,nij,nj->n", weights, errors, weights) + 1e-12)
    behind_plain = np.mean(snrs < np.minimum(own[:, 1:].max(axis=1) - 2, _AMPLE_DB))
    behind_embedded = np.mean(snrs < np.minimum(own[:, 2] - 1, _AMPLE_DB))
    return f"{name}: {behind_plain:.1%} are 2 dB behind a plain method, {behind_embedded:.1%} 1 dB behind embedded"


def main(words: list[str] | None = None) -> None:
    arguments = argparse.ArgumentParser("python -m fitting.guard", description=__doc__)
    arguments.add_argument("folder", metavar="FOLDER", type=Path, help="of audio, and perhaps a credits.csv")
    arguments.add_argument("--examples", type=int, default=6000, help="to fit on; a tenth as many validate")
    arguments.add_argument("--jobs", type=int, default=2)
    arguments.add_argument("--checkpoints", type=Path, default=Path("out/guard"), help="a rerun goes on from them")
    arguments.add_argument("--output", type=Path, default=Path(guard.__file__).with_name("guard.json"))
    given = arguments.parse_args(words)
    given.checkpoints.mkdir(parents=True, exist_ok=True)
    seeds = range(0, given.examples, _BATCH), range(10**6, 10**6 + given.examples // 10, _BATCH)
    sets = []
    with ProcessPoolExecutor(given.jobs, get_context("spawn")) as pool:
        for part, firsts in zip(split(given.folder), seeds, strict=True):
            kinds = [part[kind] for kind in sorted(part)]
            batches = [pool.submit(_batch, kinds, first, given.checkpoints / f"{first}.npz") for first in firsts]
            features, errors = zip(*(batch.result() for batch in batches), strict=True)
            sets.append((np.concatenate(features), np.concatenate(errors)))
    classifier = fit(*sets[0])
    stored = {name: values.round(4).tolist() for name, values in classifier._asdict().items()}
    given.output.write_text(json.dumps(stored).replace("], ", "],\n") + "\n", encoding="ascii")
    features, errors = sets[1]
    print(f"Of {len(errors)} held-out examples,")
    print(_summary("the network alone", np.eye(3)[np.zeros(len(errors), int)], errors))
    print(_summary("the blend", classifier.weights(features), errors))


if __name__ == "__main__":
    main()

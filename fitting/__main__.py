"""Fit the constants of the joint method, each of its networks in a process of its own."""

import argparse
import json
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

from fitting.descent import Plan, fit
from rdcs.recovery.methods.joint import constants
from rdcs.recovery.methods.joint.features import FEATURES


def main(words: list[str] | None = None) -> None:
    arguments = argparse.ArgumentParser("python -m fitting", description=__doc__)
    arguments.add_argument("folder", metavar="FOLDER", type=Path, help="of audio, and perhaps a credits.csv")
    arguments.add_argument("--steps", type=int, nargs=2, default=[4500, 2500], metavar=constants.NETWORKS)
    arguments.add_argument("--learning-rate", type=float, default=0.008)
    arguments.add_argument("--seed", type=int, default=0)
    arguments.add_argument(
        "--checkpoints", type=Path, default=Path("out/fitting"), help="the same command goes on from them"
    )
    arguments.add_argument("--output", type=Path, default=Path(constants.__file__).with_name("fitted.json"))
    given = arguments.parse_args(words)
    given.checkpoints.mkdir(parents=True, exist_ok=True)
    plans = [Plan(*own, given.learning_rate, given.seed) for own in zip(constants.NETWORKS, given.steps, strict=True)]
    with ProcessPoolExecutor(len(plans), get_context("spawn")) as pool:
        networks = list(pool.map(partial(fit, given.folder, checkpoints=given.checkpoints), plans))
    flags = f"--steps {' '.join(map(str, given.steps))} --learning-rate {given.learning_rate} --seed {given.seed}"
    stored = {"command": f"python -m fitting FOLDER {flags}", "features": FEATURES}
    text = json.dumps(stored | dict(zip(constants.NETWORKS, networks, strict=True)))
    given.output.write_text(text.replace("], ", "],\n").replace("}, ", "},\n") + "\n", encoding="ascii")


if __name__ == "__main__":
    main()

"""Fit the constants of the joint method."""

import argparse
import json
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from fitting.descent import Plan, fit
from rdcs.recovery.methods.joint import constants
from rdcs.recovery.methods.joint.network import FEATURES


def main(words: list[str] | None = None) -> None:
    arguments = argparse.ArgumentParser("python -m fitting", description=__doc__)
    arguments.add_argument("folder", metavar="FOLDER", type=Path, help="of audio, and perhaps a credits.csv")
    arguments.add_argument("--steps", type=int, default=5000)
    arguments.add_argument("--jobs", type=int, default=2, help="processes, up to 4; the result does not depend on it")
    arguments.add_argument("--learning-rate", type=float, default=0.008)
    arguments.add_argument("--seed", type=int, default=0)
    arguments.add_argument(
        "--checkpoints", type=Path, default=Path("out/fitting"), help="the same command goes on from them"
    )
    arguments.add_argument("--output", type=Path, default=Path(constants.__file__).with_name("fitted.json"))
    given = arguments.parse_args(words)
    given.checkpoints.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor(given.jobs, get_context("spawn")) as pool:
        fitted = fit(given.folder, Plan(given.steps, given.learning_rate, given.seed), given.checkpoints, pool.map)
    flags = f"--steps {given.steps} --learning-rate {given.learning_rate} --seed {given.seed}"
    text = json.dumps({"command": f"python -m fitting FOLDER {flags}", "features": FEATURES} | fitted)
    given.output.write_text(text.replace("], ", "],\n") + "\n", encoding="ascii")


if __name__ == "__main__":
    main()

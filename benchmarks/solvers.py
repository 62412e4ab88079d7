"""The same intervals through rdcs, spgl1 and SPAMS, one thread each: time against accuracy."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.common import parser, print_table, timed
from benchmarks.peers import (
    HAS_SPAMS,
    KAPPA,
    Problems,
    make_problems,
    rdcs_solution,
    snr_db,
    with_rdcs,
    with_spams,
    with_spgl1,
)

_DEFAULT = "rdcs, default"
_FLOOR = 1e-6  # of the plot's accuracy axis


class Result(NamedTuple):
    milliseconds: float
    l1_excess: np.ndarray
    violation: float
    snr_db: np.ndarray  # of each clip


def _judge(problems: Problems, solve: Callable[[], np.ndarray], optimum: np.ndarray) -> Result:
    seconds, x = timed(solve)
    violation = np.linalg.norm(problems.y - x @ problems.matrix.T, axis=1).max() / KAPPA - 1
    excess = np.abs(x).sum(axis=1) / optimum - 1
    return Result(1000 * seconds / len(x), excess, max(violation, 0), snr_db(problems, x))


def _compare(problems: Problems) -> dict[str, Result]:
    reference = partial(with_spams, problems) if HAS_SPAMS else partial(with_rdcs, problems, 1e-6)
    seconds, exact = timed(reference)
    solvers: dict[str, Callable[[], np.ndarray]] = {_DEFAULT: partial(with_rdcs, problems)}
    for tol in (0.02, 4e-3, 1e-3, 1e-4, 1e-5):
        solvers[f"rdcs, tol {tol:g}"] = partial(with_rdcs, problems, tol)
    solvers["spgl1, dense"] = partial(with_spgl1, problems)
    solvers["spgl1, fast operator"] = partial(with_spgl1, problems, form="operator")
    if HAS_SPAMS:
        solvers["SPAMS"] = lambda: exact
    results = {name: _judge(problems, solve, np.abs(exact).sum(axis=1)) for name, solve in solvers.items()}
    if HAS_SPAMS:
        results["SPAMS"] = results["SPAMS"]._replace(milliseconds=1000 * seconds / len(exact))
    return results


def _matrix_product_share(problems: Problems) -> str:
    square = np.ones((2048, 2048), np.float32)
    peak = 2 * 2048**3 / min(timed(lambda: square @ square)[0] for _ in range(5))
    runs = [timed(lambda: rdcs_solution(problems)) for _ in range(5)]
    iterations = runs[0][1].iterations
    reached = 4 * problems.matrix.size * iterations.sum() / min(seconds for seconds, _ in runs)
    return (
        f"{iterations.mean():.1f} iterations an interval at {reached / 1e9:.0f} GFLOP/s: "
        f"{reached / peak:.0%} of the {peak / 1e9:.0f} GFLOP/s of a large float32 matrix product"
    )


def _plot(by_ratio: dict[float, dict[str, Result]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 4), layout="constrained")
    panels = figure.subplots(1, len(by_ratio), sharey=True, sharex=True)
    for axes, (ratio, results) in zip(panels, by_ratio.items(), strict=True):
        for family, marker in {"rdcs": "o", "spgl1, dense": "s", "spgl1, fast operator": "D", "SPAMS": "^"}.items():
            of_family = [result for name, result in results.items() if name.startswith(family)]
            misses = [max(np.abs(result.l1_excess).mean(), _FLOOR) for result in of_family]
            axes.loglog([result.milliseconds for result in of_family], misses, marker=marker, label=family)
        default = results[_DEFAULT]
        axes.annotate("  default", (default.milliseconds, np.abs(default.l1_excess).mean()))
        axes.set(title=f"ratio {ratio}", xlabel="Time for one interval (ms)")
        axes.grid(alpha=0.3)
    panels[0].set_ylabel(f"Mean distance of the l1 norm from the optimum\n(relative; {_FLOOR:g} stands for exact)")
    panels[0].legend(loc="lower left")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--intervals", type=int, default=256, help="in all, shared among the clips")
    arguments.add_argument("--plot", type=Path)
    given = arguments.parse_args()
    by_ratio = {}
    for ratio in (0.5, 0.25):
        problems = make_problems(given.clips, ratio, max(1, given.intervals // len(given.clips)))
        results = by_ratio[ratio] = _compare(problems)
        ours, theirs = results[_DEFAULT], results["spgl1, dense"]
        print_table(
            [
                f"ratio {ratio}",
                "ms",
                "× default",
                "l1 excess, mean",
                "worst",
                "bound missed by",
                "SNR (dB)",
                "worst clip",
            ],
            (
                [
                    name,
                    result.milliseconds,
                    f"{result.milliseconds / ours.milliseconds:.1f}",
                    f"{result.l1_excess.mean():.3%}",
                    f"{result.l1_excess.max():.3%}",
                    f"{result.violation:.1%}",
                    result.snr_db.mean(),
                    f"{(result.snr_db - theirs.snr_db).min():+.2f}",
                ]
                for name, result in results.items()
            ),
        )
        print(f"\n{len(problems.y)} intervals. {_matrix_product_share(problems)}.")
    if given.plot:
        _plot(by_ratio, given.plot)


if __name__ == "__main__":
    main()

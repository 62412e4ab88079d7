"""Each solver at its fastest settings that reach the same SNR, or the same l1 norm, on one thread."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from benchmarks.common import Clip, parser, print_table, timed
from benchmarks.peers import (
    HAS_SPAMS,
    KAPPA,
    Problems,
    feasible_l1,
    make_problems,
    snr_db,
    with_fista,
    with_pylops,
    with_rdcs,
    with_spams,
    with_spgl1,
)
from rdcs.recovery.by_interval.theta import Theta

Ladder = Mapping[str, Callable[[Problems], np.ndarray]]

_SLACK_DB = 0.05  # below the mean SNR of the exact optimum
_SLACK_L1 = 0.01  # the mean share by which a solution's l1 norm, once it meets the bound, may exceed the optimum's
_SLOW_INTERVALS = 32
_LIMITS = (5, 10, 15, 20, 25, 30, 35, 40, 50, 60, 90, 130, 200, 300, 450, 700)
_STAGE_LIMITS = (2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 26, 34, 45, 60, 80, 110)
_FISTA_LIMITS = (
    2,
    3,
    4,
    5,
    6,
    8,
    10,
    12,
    14,
    16,
    18,
    20,
    23,
    26,
    30,
    35,
    40,
    50,
    60,
    80,
    100,
    130,
    170,
    220,
    300,
)
_WEIGHTS = (
    (0.1, 0.02, 0.004, 0.001),
    (0.1, 0.01, 0.001),
    (0.1, 0.01),
    (0.03, 0.003),
    (0.1, 0.01, 0.001, 0.0001),
    (0.2, 0.06, 0.02, 0.006, 0.002, 0.0006),
)
# Each ladder runs from its quickest setting to its surest, and is climbed until one passes.
_LADDERS: dict[str, list[Ladder]] = {
    "rdcs": [
        {f"--max-iter {n}": partial(with_rdcs, limit=n) for n in (1, 2, 3, 4, 5, 6, 7, 8, 10)}
        | {"the defaults": with_rdcs},
        {f"--tol {tol}": partial(with_rdcs, tol=tol) for tol in (0.1, 0.05, 0.03, 0.02, 0.01, 0.004)},
    ],
    "NumPy FISTA": [
        {
            f"weight {first} to {last} in {n} iterations, step {step}": partial(
                with_fista, first=first, last=last, iterations=n, step=step
            )
            for n in _FISTA_LIMITS
        }
        for first in (0.05, 0.2)
        for last in (1e-4, 3e-4, 1e-3)
        for step in (1.3, 1)
    ],
    "PyLops FISTA": [
        {
            f"{len(weights)} weights × {n} iterations, step {step}": partial(
                with_pylops, weights=weights, iterations=n, step=step
            )
            for n in _STAGE_LIMITS
        }
        for weights in _WEIGHTS
        for step in (1.3, 1)
    ],
    "spgl1": [
        ladder
        for form in ("float32", "operator")
        for ladder in (
            {f"{form}, {n} iterations": partial(with_spgl1, limit=n, form=form) for n in _LIMITS},
            {
                f"{form}, opt_tol {tol}": partial(with_spgl1, tol=tol, form=form)
                for tol in (0.1, 0.03, 0.01, 0.003, 0.001, 0.0003, 0.0001)
            },
        )
    ],
    "SPAMS": [
        {
            f"float32, {f'{share} M steps' if share else 'to the end'}": partial(
                with_spams, form="float32", share=share
            )
            for share in (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.1, 1.3, 0)
        }
        | {"float64": with_spams}
    ],
}
# Each library at its defaults. FISTA has no weight that suits these problems, so it gets one as small as the bound.
_DEFAULTS: dict[str, Callable[[Problems], np.ndarray]] = {
    "rdcs": with_rdcs,
    "PyLops FISTA": partial(with_pylops, weights=(KAPPA,), iterations=10),
    "spgl1": with_spgl1,
    "SPAMS": with_spams,
}


def _at_defaults(problems: Problems, solve: Callable[[Problems], np.ndarray]) -> tuple[float, float, str]:
    seconds, x = timed(partial(solve, problems))
    if seconds < 1:
        seconds = min(timed(partial(solve, problems))[0] for _ in range(4))
    return 1000 * seconds / len(x), float(snr_db(problems, x).mean()), "the defaults"


def _fastest(
    problems: Problems, ladders: Sequence[Ladder], passes: Callable[[np.ndarray], bool]
) -> tuple[float, float, str]:
    """The milliseconds an interval, the mean SNR and the name of the fastest setting whose solutions pass."""
    best = (np.inf, np.nan, "none passes")
    for ladder in ladders:
        for name, solve in ladder.items():
            seconds, x = timed(partial(solve, problems))
            if passes(x):
                seconds = min(
                    [seconds, *(timed(partial(solve, problems))[0] for _ in range(3 if seconds < 0.5 else 0))]
                )
                best = min(best, (1000 * seconds / len(x), float(snr_db(problems, x).mean()), name))
                break
            if 1000 * seconds / len(x) > 1.5 * best[0]:
                break
    return best


def _rules(problems: Problems) -> dict[str, Callable[[np.ndarray], bool]]:
    optimum = with_rdcs(problems, 1e-4)
    theta = Theta.of_matrix(problems.matrix)
    snr, l1 = snr_db(problems, optimum).mean(), feasible_l1(problems, theta, optimum)
    return {
        "SNR": lambda x: snr_db(problems, x).mean() >= snr - _SLACK_DB,
        "l1 norm": lambda x: np.mean(feasible_l1(problems, theta, x) / l1) <= 1 + _SLACK_L1,
    }


def _some(problems: Problems, solver: str) -> Problems:
    """The solvers that take one interval at a time are timed on a part of the intervals, evenly spread."""
    if solver not in ("spgl1", "SPAMS"):
        return problems
    part = slice(None, None, max(1, len(problems.y) // _SLOW_INTERVALS))
    return problems._replace(**{name: getattr(problems, name)[part] for name in ("y", "samples", "weights", "clips")})


def _rows(clips: Sequence[Clip], ratios: Sequence[float], intervals: int) -> Iterator[list[object]]:
    solvers = {name: ladders for name, ladders in _LADDERS.items() if HAS_SPAMS or name != "SPAMS"}
    for ratio in ratios:
        problems = make_problems(clips, ratio, max(1, intervals // len(clips)))
        entered = {name: _some(problems, name) for name in solvers}
        rules = {len(part.y): _rules(part) for part in {len(part.y): part for part in entered.values()}.values()}
        by_rule = {
            rule: {name: _fastest(part, solvers[name], rules[len(part.y)][rule]) for name, part in entered.items()}
            for rule in ("SNR", "l1 norm")
        }
        by_rule["nothing"] = {
            name: _at_defaults(entered[name], _DEFAULTS[name]) for name in solvers if name in _DEFAULTS
        }
        for rule, results in by_rule.items():
            for name, (milliseconds, snr, setting) in results.items():
                yield [f"{ratio}", rule, name, setting, snr, milliseconds, f"{milliseconds / results['rdcs'][0]:.1f}"]


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--intervals", type=int, default=512, help="in all, shared among the clips")
    arguments.add_argument("--ratios", type=float, nargs="+", default=[0.5, 0.25, 0.125])
    given = arguments.parse_args()
    heading = ["ratio", "equal", "solver", "fastest setting", "SNR (dB)", "ms an interval", "× rdcs"]
    print_table(heading, _rows(given.clips, given.ratios, given.intervals))


if __name__ == "__main__":
    main()

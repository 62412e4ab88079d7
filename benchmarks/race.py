"""Each solver at its fastest settings that reach the same SNR, on the same intervals and one thread."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from benchmarks.common import Clip, parser, print_table, timed
from benchmarks.peers import HAS_SPAMS, Problems, make_problems, snr_db, with_rdcs, with_spams, with_spgl1

Ladder = Mapping[str, Callable[[Problems], np.ndarray]]

_SLACK_DB = 0.05  # below the mean SNR of the exact optimum
_LIMITS = (5, 10, 15, 20, 25, 30, 35, 40, 50, 60, 90, 130, 200, 300)
# Each ladder runs from its quickest setting to its surest, and is climbed until one reaches the SNR.
_LADDERS: dict[str, list[Ladder]] = {
    "rdcs": [{f"tol {tol}": partial(with_rdcs, tol=tol) for tol in (0.02, 0.004)}],
    "spgl1": [
        ladder
        for form in ("float32", "operator")
        for ladder in (
            {
                f"{form}, opt_tol {tol}": partial(with_spgl1, tol=tol, form=form)
                for tol in (0.1, 0.03, 0.01, 0.003, 0.001, 0.0003, 0.0001)
            },
            {f"{form}, {n} iterations": partial(with_spgl1, limit=n, form=form) for n in _LIMITS},
        )
    ],
    "SPAMS": [
        {
            f"float32, {f'{share} M steps' if share else 'to the end'}": partial(
                with_spams, form="float32", share=share
            )
            for share in (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0)
        }
        | {"float64": with_spams}
    ],
}


def _fastest(problems: Problems, ladders: Sequence[Ladder], bar: float) -> tuple[float, float, str]:
    """Milliseconds an interval, mean SNR, and the setting's name."""
    best = (np.inf, np.nan, "none reaches it")
    for ladder in ladders:
        for name, solve in ladder.items():
            seconds, x = timed(partial(solve, problems))
            result = (1000 * seconds / len(x), float(snr_db(problems, x).mean()), name)
            if result[1] >= bar:
                seconds = min(seconds, *(timed(partial(solve, problems))[0] for _ in range(2)))
                best = min(best, (1000 * seconds / len(x), *result[1:]))
            if result[1] >= bar or result[0] > best[0]:
                break
    return best


def _rows(clips: Sequence[Clip], ratios: Sequence[float], intervals: int) -> Iterator[list[object]]:
    for ratio in ratios:
        problems = make_problems(clips, ratio, max(1, intervals // len(clips)))
        bar = float(snr_db(problems, with_rdcs(problems, 1e-5)).mean()) - _SLACK_DB
        results = {
            name: _fastest(problems, ladders, bar) for name, ladders in _LADDERS.items() if HAS_SPAMS or name != "SPAMS"
        }
        for name, (milliseconds, snr, setting) in results.items():
            yield [f"{ratio}", name, setting, snr, milliseconds, f"{milliseconds / results['rdcs'][0]:.1f}"]


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--intervals", type=int, default=192, help="in all, shared among the clips")
    arguments.add_argument("--ratios", type=float, nargs="+", default=[0.5, 0.25, 0.125])
    given = arguments.parse_args()
    heading = ["ratio", "solver", "fastest setting", "SNR (dB)", "ms an interval", "× rdcs"]
    print_table(heading, _rows(given.clips, given.ratios, given.intervals))


if __name__ == "__main__":
    main()

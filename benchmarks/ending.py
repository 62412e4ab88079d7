"""SNR in the last interval of a source that is cut off, and how much of its loss the known silence can undo."""

from collections.abc import Iterator, Sequence

import numpy as np

import rdcs
from benchmarks.common import Clip, parser, print_table
from rdcs.evaluation.scores import decibels


def _scores(audio: np.ndarray, sample_rate: int) -> list[float]:
    taken = rdcs.measure(audio, sample_rate)
    header = taken.header
    first = int((header.intervals - 1) * header.interval * header.frames_per_chip)
    # Chips that meet only silence may as well be zero. The rest of that interval is then free to go on sparsely.
    end = (header.frames - 0.5) / float(header.frames_per_chip) % header.interval
    masked = taken.chips * np.clip(end - np.arange(header.interval), 0, 1)
    alone = rdcs.reconstruct(rdcs.assemble(taken.y[-1:], masked, header.rate), kappa=0.003).spline
    times = np.arange(first, len(audio)) / sample_rate - (header.intervals - 1) * header.interval / header.rate
    unaware = rdcs.assemble(taken.y, taken.chips, header.rate, sample_rate=sample_rate, frames=len(audio))
    estimates = [
        rdcs.reconstruct(taken).audio[first:],
        alone(times),
        *(rdcs.reconstruct(version, method="joint").audio[first:] for version in (unaware, taken)),
    ]
    return [
        float(decibels(np.sum(audio[first:] ** 2), np.sum((audio[first:] - estimate) ** 2))) for estimate in estimates
    ]


def _rows(clips: Sequence[Clip]) -> Iterator[list[object]]:
    yield ["a tone on an offset", *_scores(0.3 + 0.4 * np.sin(np.arange(22050)[:, None] / 16), 44100)]
    cut = [_scores(audio[: rate * tenths // 10], rate) for _, audio, rate in clips for tenths in (7, 10, 14)]
    yield ["the recordings, cut at three places", *np.mean(cut, axis=0)]


def main() -> None:
    heading = ["last interval", "embedded", "with the silence", "joint, without it", "joint"]
    print_table(heading, _rows(parser(__doc__).parse_args().clips))


if __name__ == "__main__":
    main()

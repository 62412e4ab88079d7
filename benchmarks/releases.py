"""This release beside earlier ones: each recovers the files that the earlier one measured. It prints the worst loss."""

import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from subprocess import run

import numpy as np
import soundfile

from benchmarks.common import RDCS, Clip, of_checkout, parser, print_table, snr_db

DESIGNS = (
    "",
    "--ratio 1/8",
    "--interval 16",
    "--interval 128",
    "--kernel-degree 2",
    "--full-scale 8 --bits 12",
    "--full-scale 30",
    "--bits 6",
    "--noise 0.01",
    "--noise 0.1",
    "--jitter 5%",
    "--gain-error 5% --offset 0.0001 --leak 10",
    "--offset 0.001",
    "--chips wht",
    "--chips bernoulli",
    "--chips bernoulli --noise 0.01",
    "--chips bernoulli --full-scale 6",
    "--chips markov",
    "--chips markov --full-scale 20",
    "--chips markov --noise 0.01",
    "--chips serial",
    "--chips lfsr",
    "--chips lfsr --full-scale 0.3",
    "--chips lfsr --mixers 4",
)


def _succeeds(*call: object) -> bool:
    return not run([*map(str, call), "--force"], capture_output=True).returncode


def _scores(clips: Sequence[Clip], earlier: Sequence[str], design: str, method: str) -> np.ndarray | None:
    """The SNR of each clip by the earlier release and by this one, or None if the earlier one lacks the design."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        sounds = [folder / f"{number}.wav" for number in range(len(clips))]
        for clip, sound in zip(clips, sounds, strict=True):
            soundfile.write(sound, clip.audio, clip.sample_rate, "FLOAT")
        if not _succeeds(*earlier, "measure", *sounds, *design.split()):
            return None
        scores = []
        for release in (earlier, RDCS):
            if not _succeeds(*release, "reconstruct", *folder.glob("*.npz"), "--method", method):
                return None
            outputs = (soundfile.read(sound.with_suffix(".reconstructed.wav"), always_2d=True)[0] for sound in sounds)
            scores.append([snr_db(clip.audio, output) for clip, output in zip(clips, outputs, strict=True)])
        return np.array(scores)


def _rows(clips: Sequence[Clip], checkout: Path, designs: Sequence[str], method: str) -> Iterator[list[object]]:
    worst = []
    for design in designs:
        if (scores := _scores(clips, of_checkout(checkout), design, method)) is not None:
            changes = scores[1] - scores[0]
            name = f"`{design}`" if design else "the defaults"
            worst.append((changes.min(), f"{clips[changes.argmin()].name}, {name}"))
            yield [name, *scores.mean(axis=1), f"{changes.min():+.2f}", clips[changes.argmin()].name]
    if worst:
        yield ["**the worst loss**", "", "", f"{min(worst)[0]:+.2f}", min(worst)[1]]


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("checkouts", type=Path, nargs="+", help="of earlier releases, as `git worktree add` makes")
    arguments.add_argument("--designs", nargs="+", default=DESIGNS, help="flags of `rdcs measure`, each set quoted")
    arguments.add_argument("--method", default="joint")
    arguments.add_argument("--seconds", type=float, default=2, help="from the start of each clip, in mono")
    given = arguments.parse_args()
    clips = [clip.opening(given.seconds) for clip in given.clips]
    for checkout in given.checkouts:
        heading = ["measured with", f"mean SNR by {checkout.name}", "by this release", "worst change", "on"]
        print_table(heading, _rows(clips, checkout, given.designs, given.method))


if __name__ == "__main__":
    main()

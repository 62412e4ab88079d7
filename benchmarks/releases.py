"""This release beside earlier ones: each recovers the files that the earlier one measured. It prints the worst loss."""

import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from subprocess import run

import numpy as np
import soundfile

from benchmarks.common import RDCS, Clip, of_checkout, parser, print_table, snr_db
from rdcs.settings.options import Acquisition
from tests.combinations import COMMON, MEASURE, Space, flags_of, words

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


def _made_up() -> Iterator[tuple[Clip, str]]:
    """Sounds unlike the clips, each with the design that it tries: steady bands of noise, tones, and a large offset."""
    random = np.random.default_rng(0)
    for rate, low, high, design in ((48000, 7000, 9500, ""), (300_000, 52000, 64000, "--config wildlife")):
        frequencies = np.fft.rfftfreq(rate, 1 / rate)
        band = np.fft.irfft(np.fft.rfft(random.standard_normal(rate)) * (low < frequencies) * (frequencies < high))
        yield Clip(f"noise from {low} to {high} Hz", 0.1 * band[:, None] / band.std(), rate), design
    phases = 2 * np.pi * (np.arange(2048)[:, None] * random.uniform(0.01, 0.45, 5) + random.uniform(size=5))
    yield Clip("five tones", 0.15 * np.sin(phases).sum(axis=1, keepdims=True), 24000), "--chips serial --ratio 1/8"
    tone = 0.05 * np.sin(2 * np.pi * 440 / 24000 * np.arange(24000))[:, None]
    yield Clip("a tone under an offset", 0.5 + tone, 24000), "--chips spread --bits 1"


def _combinations(count: int) -> list[str]:
    space = Space([Acquisition], COMMON | MEASURE | dict.fromkeys(("start", "duration", "chips_from"), ()))
    return [" ".join(words(flags_of(row, Acquisition))) for row in space.sparse(0, count)]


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


def _rows(cases: Sequence[tuple[Sequence[Clip], str]], checkout: Path, method: str) -> Iterator[list[object]]:
    worst = []
    for clips, design in cases:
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
    arguments.add_argument("--combinations", type=int, default=0, help="add so many of the tests' random designs")
    given = arguments.parse_args()
    clips = [clip.opening(given.seconds) for clip in given.clips]
    cases = [(clips, design) for design in (*given.designs, *_combinations(given.combinations))]
    cases += [([sound], design) for sound, design in _made_up()]
    for checkout in given.checkouts:
        heading = ["measured with", f"mean SNR by {checkout.name}", "by this release", "worst change", "on"]
        print_table(heading, _rows(cases, checkout, given.method))


if __name__ == "__main__":
    main()

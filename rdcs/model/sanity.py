"""Warnings about settings under which the measurements cannot give sound, each with the likely slip."""

from collections.abc import Iterator

from rdcs.common.messages import Message
from rdcs.model.measurements import Header

_LEAST_RATE = 1000  # Hz; below it next to nothing can be heard, and a k was more likely left out


def sanity_warnings(header: Header, clipped: int, silent: bool) -> Iterator[str]:
    """Yield the warnings. `clipped` counts the clipped readings, and `silent` says that the source is all zeros."""
    if header.rate < _LEAST_RATE and (header.captured or header.sample_rate > 4 * header.rate):
        rate = header.rate
        yield f"at a rate of {rate:g} Hz nothing above {rate / 2:g} Hz is kept; for kHz write {rate:g}k"
    elif (budget := header.ratio * header.rate) < _LEAST_RATE / 10 < header.sample_rate / 40:
        yield Message(
            "{:.3g} measurements a second cannot give sound; --ratio is a fraction, and --budget takes 12k", budget
        )
    if header.noise >= 1:
        yield (
            Message(
                "--noise {:g} is {:g} times the signal, and buries it; "
                "for an SNR of {:g} dB give {:.2g}, or for a share {:g}%",
                header.noise,
                header.noise,
                header.noise,
                10 ** (-header.noise / 20),
                header.noise,
            )
        )
    if 2 * clipped > (readings := header.measurements):
        yield (
            Message(
                "{:.0%} of the readings are clipped; "
                "--full-scale is in their units, in which a constant at full scale gives {}",
                clipped / readings,
                header.dumps[1][0],
            )
        )
    if silent:
        yield Message("the sound is all zeros; check the recording, --start, and whether --mono cancels its channels")

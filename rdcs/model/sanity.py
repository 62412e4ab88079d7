"""Warnings about settings under which the measurements cannot give sound, each with the likely slip."""

from collections.abc import Iterator

from rdcs.model.measurements import Header

_LEAST_RATE = 1000  # Hz; below it next to nothing can be heard, and a k was more likely left out


def sanity_warnings(header: Header, clipped: int, silent: bool) -> Iterator[str]:
    """Yield the warnings. `clipped` counts the clipped readings, and `silent` says that the source is all zeros."""
    if header.rate < _LEAST_RATE and (header.captured or header.sample_rate > 4 * header.rate):
        rate = header.rate
        yield f"at a rate of {rate:g} Hz nothing above {rate / 2:g} Hz is kept; for kHz write {rate:g}k"
    elif (budget := header.per_second) < _LEAST_RATE / 10 < header.sample_rate / 40:
        yield f"{budget:.3g} measurements a second cannot give sound; --ratio is a fraction, and --budget takes 12k"
    if header.noise >= 1:
        yield (
            f"--noise {header.noise:g} is {header.noise:g} times the signal, and buries it; for an SNR of "
            f"{header.noise:g} dB give {10 ** (-header.noise / 20):.2g}, or for a share {header.noise:g}%"
        )
    if 2 * clipped > (readings := header.measurements):
        yield (
            f"{clipped / readings:.0%} of the readings are clipped; "
            f"--full-scale is in their units, in which a constant at full scale gives {header.dumps[1][0]}"
        )
    if silent:
        yield "the sound is all zeros; check the recording and --start"

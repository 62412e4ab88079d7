"""The work of `info`: a record of what a measurement file holds."""

from dataclasses import asdict

from rdcs.files.measurements import open_measurements
from rdcs.model.chips.design import Design
from rdcs.model.measurements import Header
from rdcs.running.tasks import Record


def describe(header: Header, design: Design, clipped: int) -> Record:
    register = {name: design.arrays[name].tolist() if name in design.arrays else None for name in ("taps", "state")}
    return asdict(header) | {
        "taps": register["taps"] and register["taps"][0],
        "state": register["state"],
        "ratio": header.ratio,
        "intervals": header.intervals,
        "seconds": header.seconds,
        "measurements_per_second": header.ratio * header.rate,
        "bits_per_second": header.bits_per_second,
        "clipped_readings": clipped,
    }


def describe_file(path: str) -> Record:
    with open_measurements(path) as file:
        return {"format_version": file.format_version, **describe(file.header, file.design, file.clipped)}

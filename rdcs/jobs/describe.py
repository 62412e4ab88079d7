"""What a measurement file holds, as a record for `--json`."""

from dataclasses import asdict

from rdcs.files.measurements import open_measurements
from rdcs.jobs.workers import Record
from rdcs.model.measurements import Header


def describe(header: Header) -> Record:
    derived = {"ratio": header.ratio, "intervals": header.intervals, "seconds": header.seconds}
    return asdict(header) | derived | {"measurements_per_second": header.ratio * header.rate}


def describe_file(path: str) -> Record:
    with open_measurements(path) as file:
        return {"format_version": file.format_version, **describe(file.header)}

"""An audio file to its page."""

from dataclasses import asdict

from rdcs.common.streams import threads
from rdcs.evaluation.baseline import cutoff_hz
from rdcs.files.atomic import writing
from rdcs.report.page import render
from rdcs.report.versions import Contents, make_versions
from rdcs.running.progress import Progress
from rdcs.running.tasks import Record


def report_file(source: str, output: str, jobs: int, progress: Progress | None, contents: Contents) -> Record:
    with threads(jobs) as pool:
        clip = make_versions(source, contents, pool, progress)
        page = render(clip).encode()
    with writing(output) as file:
        file.write(page)
    versions = [
        {"name": own.name, "measurements_per_second": 2 * cutoff_hz(own.header), **asdict(own.scores), **own.own_scores}
        | {"estimated_snr_db": own.estimated_snr_db, "recovery_seconds": own.seconds, "commands": own.commands}
        for own in clip.versions
        if own.header and own.scores
    ]
    return {
        "start": clip.start,
        "seconds": clip.header.seconds,
        "bytes": len(page),
        "versions": versions,
        "warnings": clip.warnings,
    } | clip.failure

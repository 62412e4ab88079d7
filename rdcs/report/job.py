"""The work of `report`: from an audio file to its page."""

from rdcs.common.streams import threads
from rdcs.files.atomic import writing
from rdcs.jobs.baselines import cutoff_hz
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
        {
            "name": version.name,
            "measurements_per_second": 2 * cutoff_hz(version.header),
            **version.scores,
            "estimated_snr_db": version.estimated_snr_db,
            "recovery_seconds": version.seconds,
            "commands": version.commands,
        }
        for version in clip.versions
        if version.header and version.scores
    ]
    return {
        "start": clip.start,
        "seconds": clip.header.seconds,
        "bytes": len(page),
        "versions": versions,
        "warnings": clip.warnings,
    } | clip.failure

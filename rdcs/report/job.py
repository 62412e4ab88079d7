"""An audio file to its page."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict

from rdcs.common.streams import threads
from rdcs.evaluation.baseline import cutoff_hz
from rdcs.files.atomic import writing
from rdcs.jobs.plugins import Plugin
from rdcs.report.page import render
from rdcs.report.recipes import Call
from rdcs.report.versions import make_versions
from rdcs.running.progress import Progress
from rdcs.running.tasks import Record


def report_file(
    source: str,
    output: str,
    jobs: int,
    progress: Progress | None,
    calls: Sequence[Call],
    solvers: Mapping[str, Plugin | None],
) -> Record:
    with threads(jobs) as pool:
        clip = make_versions(source, calls, solvers, pool, progress)
        page = render(clip).encode()
    with writing(output) as file:
        file.write(page)
    versions = [
        {"name": name, "measurements_per_second": 2 * cutoff_hz(header), **asdict(scores)}
        | {"recovery_seconds": seconds, "commands": commands}
        for name, _, header, scores, seconds, commands in clip.versions
        if header and scores
    ]
    return {
        "start": clip.start,
        "seconds": clip.header.seconds,
        "bytes": len(page),
        "versions": versions,
        "warnings": clip.warnings,
    }

"""How every command checks its names, and reports on a task."""

import sys
from collections.abc import Callable, Mapping, Sequence

import typer

from rdcs.cli import console
from rdcs.cli.flags import Reporting
from rdcs.common.errors import UsageError
from rdcs.common.text import counted
from rdcs.files.atomic import STANDARD_STREAM, check_output
from rdcs.files.inputs import split_name
from rdcs.files.names import refuse_collisions
from rdcs.running.progress import Progress
from rdcs.running.tasks import Record, attempt


def check_names(reads: Sequence[str], writes: Sequence[tuple[str, str]], as_json: bool, text: bool = False) -> None:
    """Refuse a call whose files get in each other's way. `writes` pairs each output with what would write it."""
    if [split_name(name)[0] for name in reads].count(STANDARD_STREAM) > 1:
        raise UsageError("standard input can be read only once; name the other file")
    if any(path == STANDARD_STREAM for _, path in writes):
        if as_json:
            raise UsageError("--json and -o - both need standard output; drop one")
        if sys.stdout.isatty() and not text:
            raise UsageError("-o - would write binary data to the terminal; pipe or redirect it")
    refuse_collisions(reads, writes)


def announce(subjects: Sequence[str], record: Record, as_json: bool, said: Sequence[str] = ()) -> bool:
    """Print a task's notes, warnings, error and JSON line. Returns whether it succeeded.

    A message that names none of the `subjects` is about the first. The warnings in `said` go only into the JSON.
    """

    def named(message: str) -> str:
        return message if message.startswith(tuple(f"{name}: " for name in subjects)) else f"{subjects[0]}: {message}"

    record = {"status": "failed" if "error" in record else "ok", "warnings": [], **record}
    for note in record.get("notes", ()):
        console.say(f"note: {named(note)}", aside=True)
    for warning in record["warnings"]:
        console.warn(named(warning))
    if "error" in record:
        record["error"] = named(record["error"])
        console.fail(record["error"], record.get("traceback", ""))
    if as_json:
        console.say_json(record | {"warnings": [*said, *record["warnings"]]})
    return "error" not in record


def run_task(
    title: str,
    task: Callable[[Progress], Record],
    reporting: Reporting,
    *,
    reads: Sequence[str],
    writes: Mapping[str, str | None],
    keys: Record,
    text: bool = False,
    show: Callable[[Record], None] | None = None,
) -> Record:
    """Run the one task of a command, and return its record; if it fails, end the command.

    `writes` are its outputs by JSON key, and `keys` further ones for its JSON line. `text` says that what it writes may
    go to a terminal. `show` prints its results, even if a later step has failed.
    """
    outputs = {key: path for key, path in writes.items() if path is not None}
    check_names(reads, [(f"--{key}", path) for key, path in outputs.items()], reporting.json, text)
    subjects = [*reads, *outputs.values()]

    def checked() -> Record:
        for path in outputs.values():
            check_output(path, reporting.force)
        with console.progress_bar(f"{title} {subjects[0]}", reporting.quiet) as progress:
            return task(progress)

    result = attempt(checked)
    record = {**keys, **writes, **result}
    succeeded = announce(subjects, record, reporting.json)
    if show and result.keys() - {"error", "traceback"}:
        show(record)
    if not succeeded:
        raise typer.Exit(1)
    return record


def say_written(inputs: Sequence[str], outputs: Sequence[str], detail: str, reporting: Reporting) -> None:
    if reporting.talkative:
        console.say(f"{', '.join(inputs)} -> {', '.join(outputs)}: {detail}", aside=STANDARD_STREAM in outputs)


def clipping(record: Record) -> str:
    return f", {counted(record['clipped_readings'], 'reading')} clipped" if record["clipped_readings"] else ""


def measured(record: Record) -> str:
    """The summary of a measurement file."""
    parts = [f"{record['seconds']:.2f} s", counted(record["channels"], "channel")]
    if record["chips"] == "recording":
        parts.append(f"plain samples at {record['rate']} Hz{clipping(record)}")
    else:
        parts.append(f"{record['chips']} chips at {record['rate']} Hz, ratio {record['ratio']:.3g}")
        parts.append(f"{record['measurements_per_second']:g} measurements/s a channel{clipping(record)}")
    phrases = {"lost": "{lost} missing", "mixers": "{mixers} mixers", "phase": "from chip {phase}"}
    parts += [words.format(**record) for key, words in phrases.items() if record[key]]
    if record["bits"]:
        parts.append(f"{record['bits_per_second'] / 1000:.4g} kbit/s a channel")
    return ", ".join(parts)

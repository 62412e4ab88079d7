"""How a command checks its names and reports on its tasks, and how it takes many inputs, each with one output."""

import os
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import typer

from rdcs.cli import console
from rdcs.cli.flags import Batching, Reporting
from rdcs.common.errors import RdcsError, UsageError
from rdcs.common.text import counted
from rdcs.files.atomic import STANDARD_STREAM, check_output
from rdcs.files.audio_in import open_audio
from rdcs.files.inputs import split_name
from rdcs.files.measurements import open_measurements
from rdcs.files.names import DAMAGED, MEASUREMENTS, Kind, list_work, make_folder, refuse_collisions
from rdcs.running.processes import Record, attempt
from rdcs.running.progress import Progress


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


@dataclass
class FileBatch:
    """One call of a command. Creating it refuses a wrong call; `run` does the work."""

    inputs: Sequence[str]
    flags: Batching
    kind: Kind
    ending: str
    extra: Mapping[str, str] = field(default_factory=dict)  # further outputs of a single input, by JSON key
    also_read: Sequence[str] = ()
    warnings: Sequence[str] = ()  # about the call: said once, and kept in every JSON line
    beside: Sequence[str] = ()  # further inputs of a single one, which its messages name

    def __post_init__(self) -> None:
        flags = self.flags
        listing = list_work(self.inputs, self.kind, flags.output, flags.out_dir, self.ending)
        self.inputs, self.outputs, self._passed_over = listing
        self.workers = flags.workers()
        written = [*self.outputs, *self.extra.values()]
        self.is_piping = STANDARD_STREAM in written
        if self.extra and len(self.inputs) > 1:
            raise UsageError(f"--{next(iter(self.extra))} names one file; give one input")
        if flags.force and flags.skip_existing:
            raise UsageError("--force and --skip-existing contradict each other; give only one")
        if flags.scheduler and STANDARD_STREAM in (*self.inputs, *self.beside, *written):
            raise UsageError("a cluster cannot reach standard input or output; name files, or drop --scheduler")
        extras = [(f"--{key}", path) for key, path in self.extra.items()]
        check_names(
            [*self.inputs, *self.beside, *self.also_read],
            [*zip(self.inputs, self.outputs, strict=True), *extras],
            flags.json,
        )

    def run(self, title: str, work: Callable[..., Record], summary: Callable[[Record], str]) -> list[Record]:
        """Call `work(source, output, jobs, progress, **extra)` for each input; report in the inputs' order."""
        flags = self.flags
        started = time.perf_counter()
        for warning in self.warnings:
            console.warn(warning)
        if flags.out_dir is not None:
            for folder in dict.fromkeys([flags.out_dir, *map(os.path.dirname, self.outputs)]):
                make_folder(folder)
        hindrances = map(self._hindrance, self.inputs, self.outputs)
        records = {index: record for index, record in enumerate(hindrances) if record}
        todo = [index for index in range(len(self.inputs)) if index not in records]
        place = self.place
        statuses: list[str] = []

        def report_ready() -> None:
            while len(statuses) in records:
                statuses.append(self._report(len(statuses), records[len(statuses)], summary))

        what = self.inputs[0] if len(self.inputs) == 1 else counted(len(todo), "file")
        with console.progress_bar(f"{title} {what}", flags.quiet) as show:

            def progress(position: int, fraction: float) -> None:
                show((position + fraction) / len(todo))

            here = self.workers.runs_here(len(todo))
            jobs = self.workers.threads_each(len(todo))
            extra = {key: place(path) for key, path in self.extra.items()}
            tasks = [
                partial(
                    work,
                    place(self.inputs[index]),
                    place(self.outputs[index]),
                    jobs,
                    partial(progress, position) if here else None,
                    **extra,
                )
                for position, index in enumerate(todo)
            ]
            report_ready()
            reads, writes = ([place(names[index]) for index in todo] for names in (self.inputs, self.outputs))
            for ended, (position, record) in enumerate(self.workers.run(tasks, reads, [*writes, *extra.values()])):
                records[todo[position]] = record
                progress(ended, 1)
                report_ready()

        if (len(statuses) > 1 or self._passed_over is not None) and flags.talkative:
            done, skipped, failed = map(statuses.count, ("ok", "skipped", "failed"))
            others = f"; passed over {counted(self._passed_over, 'other file')}" if self._passed_over else ""
            seconds = time.perf_counter() - started
            console.say(f"{done} written, {skipped} skipped, {failed} failed in {seconds:.1f} s{others}")
        if "failed" in statuses:
            raise typer.Exit(1)
        return list(records.values())

    def place(self, path: str) -> str:
        """A path as the workers see it."""
        return os.path.abspath(path) if self.workers.scheduler else path

    def _hindrance(self, name: str, output: str) -> Record | None:
        """The record of an input that is skipped or refused, or None if it is to be worked on."""
        if os.path.isdir(name) and self.flags.output:
            return {"error": "this is a folder, and -o names one output; use --out-dir"}
        if os.path.isdir(name):
            return {"error": f"this is a folder with no {self.kind.name}; check its name, or name the files themselves"}
        paths = [output, *self.extra.values()]
        if self.flags.skip_existing and not self.is_piping and all(map(os.path.isfile, paths)):
            return {"status": "skipped"}
        try:
            for path in paths:
                check_output(path, self.flags.force)
        except RdcsError as error:
            return {"error": self._wrong_kind(name) or str(error)}
        return None

    def _wrong_kind(self, name: str) -> str | None:
        """The refusal of an input that is not even of the right kind, which matters more than one of its output."""
        if os.path.isfile(name) and self.kind is not DAMAGED:
            try:
                with open_measurements(name) if self.kind is MEASUREMENTS else open_audio(name, 1):
                    pass
            except RdcsError as error:
                return str(error)
        return None

    def _report(self, index: int, record: Record, summary: Callable[[Record], str]) -> str:
        name = self.inputs[index]
        output = self.outputs[index]
        names = [name, *self.beside]
        if not announce(
            names, {"input": name, "output": output, **self.extra, **record}, self.flags.json, self.warnings
        ):
            return "failed"
        status = record.get("status", "ok")
        detail = "skipped, as it exists" if status == "skipped" else summary(record)
        detail += "".join(f"; chose {choice}" for choice in record.get("chosen", ()))
        say_written(names, [output, *self.extra.values()], detail, self.flags)
        return status

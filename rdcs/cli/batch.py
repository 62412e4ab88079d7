"""What the commands for batches share: many inputs, each with one output and one line about it."""

import os
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import typer

from rdcs.cli import console
from rdcs.cli.flags import Batching
from rdcs.cli.runner import announce, check_names, say_written
from rdcs.common.errors import RdcsError, UsageError
from rdcs.common.text import counted
from rdcs.files.atomic import STANDARD_STREAM, check_output
from rdcs.files.audio_in import open_audio
from rdcs.files.measurements import open_measurements
from rdcs.files.names import DAMAGED, MEASUREMENTS, Kind, list_work, make_folder
from rdcs.running.tasks import Record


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

"""The commands as one Typer application, and the exit code of a call."""

from copy import copy
from typing import Annotated, Protocol, runtime_checkable

import typer

from rdcs import __version__
from rdcs.cli import calibrate, compare, console, hardware, info, measure, reconstruct, report, sweep
from rdcs.cli.command import add_command
from rdcs.common.errors import PluginError, UsageError
from rdcs.common.platforms import writing_to_pipe
from rdcs.running.tasks import failure


@runtime_checkable
class _ParserError(Protocol):
    """The shape of what Typer raises for a wrong call. Its class is Click's or a private copy, by Typer's version."""

    def format_message(self) -> str: ...


_EXAMPLES = (
    "rdcs help measure",
    "rdcs report song.wav",
    "rdcs measure song.wav",
    "rdcs reconstruct song.npz",
    "rdcs compare song.wav song.reconstructed.wav --measurements song.npz",
)

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="rich",
    context_settings={"help_option_names": ["--help", "-h"]},
    epilog="\n\n".join(["Examples:", *_EXAMPLES]),
)
add_command(app, measure.measure, *measure.EXAMPLES)
add_command(app, reconstruct.reconstruct, *reconstruct.EXAMPLES)
add_command(app, report.report, *report.EXAMPLES)
add_command(app, compare.compare, *compare.EXAMPLES)
add_command(app, info.info, *info.EXAMPLES)
add_command(app, hardware.chips, *hardware.CHIPS_EXAMPLES)
add_command(app, hardware.assemble, *hardware.ASSEMBLE_EXAMPLES)
add_command(app, calibrate.probe, *calibrate.PROBE_EXAMPLES)
add_command(app, calibrate.calibrate, *calibrate.EXAMPLES)
add_command(app, sweep.sweep, *sweep.EXAMPLES)


def _show_version(wanted: bool) -> None:
    if wanted:
        console.say(f"rdcs {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Compressive acquisition of audio: simulate random demodulators, and recover the sound."""


def _narrowed(arguments: list[str]) -> typer.Typer:
    """Typer builds every flag of every command at each call, so it is shown only the command that is named."""
    narrow = copy(app)
    named = [command for command in app.registered_commands if [command.name] == arguments[:1]]
    narrow.registered_commands = named or app.registered_commands
    return narrow


def run(arguments: list[str]) -> int:
    """Run one command line, and return its exit code."""
    while arguments[1:] and arguments[0] in ("-q", "--quiet"):  # it is each command's, but is often written first
        arguments = [arguments[1], arguments[0], *arguments[2:]] if arguments[1][:1] != "-" else arguments[1:]
    if arguments[:1] == ["help"]:
        arguments = [*(word for word in arguments[1:2] if word != "help"), "--help"]
    try:
        with writing_to_pipe():
            code = _narrowed(arguments)(arguments or ["--help"], prog_name="rdcs", standalone_mode=False)
    except BrokenPipeError:
        raise
    except Exception as error:
        if isinstance(error, _ParserError):
            context = getattr(error, "ctx", None)
            message = error.format_message().rstrip(".")
            console.fail(f"{message}; see `{context.command_path if context else 'rdcs'} --help`")
            return 2
        console.fail(*failure(error).values())
        return 2 if isinstance(error, UsageError | PluginError) else 1
    return (code or 0) if arguments else 2

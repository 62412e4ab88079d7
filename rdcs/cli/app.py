"""The commands as one Typer application, and the exit code of a call."""

from importlib import import_module
from typing import Annotated, Protocol, runtime_checkable

import typer

from rdcs.cli import console
from rdcs.cli.command import add_command
from rdcs.common import VERSION
from rdcs.common.errors import PluginError, UsageError
from rdcs.common.platforms import writing_to_pipe
from rdcs.running.processes import failure


@runtime_checkable
class _ParserError(Protocol):
    """The shape of what Typer raises for a wrong call. Its class is Click's or a private copy, by Typer's version."""

    def format_message(self) -> str: ...


_EXAMPLES = (
    "rdcs report song.wav",
    "rdcs measure song.wav",
    "rdcs reconstruct song.npz",
    "rdcs compare song.wav song.reconstructed.wav --measurements song.npz",
)

_COMMANDS = ("measure", "reconstruct", "report", "compare", "info", "chips", "assemble", "probe", "calibrate", "sweep")
_MODULES = {"chips": "hardware", "assemble": "hardware", "probe": "calibrate"}  # any other has its own


def _show_version(wanted: bool) -> None:
    if wanted:
        console.say(f"rdcs {VERSION}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Compressive acquisition of audio: simulate random demodulators, and recover the sound."""


def application(first_word: str | None = None) -> typer.Typer:
    """All commands, or only the one that is named, so that a call imports and builds no more than it needs."""
    app = typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode="rich",
        context_settings={"help_option_names": ["--help", "-h"]},
        epilog="\n\n".join(_EXAMPLES),
    )
    app.callback()(_root)
    for name in [name for name in _COMMANDS if name == first_word] or _COMMANDS:
        add_command(app, getattr(import_module(f"rdcs.cli.{_MODULES.get(name, name)}"), name))
    return app


def run(arguments: list[str]) -> int:
    """Run one command line, and return its exit code."""
    while arguments[1:] and arguments[0] in ("-q", "--quiet"):  # it is each command's, but is often written first
        arguments = [arguments[1], arguments[0], *arguments[2:]] if arguments[1][:1] != "-" else arguments[1:]
    if arguments[:1] == ["help"]:
        arguments = [*(word for word in arguments[1:2] if word != "help"), "--help"]
    try:
        with writing_to_pipe():
            code = application(arguments[0] if arguments else None)(
                arguments or ["--help"], prog_name="rdcs", standalone_mode=False
            )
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

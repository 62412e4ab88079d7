"""The commands as one Typer application, and the exit code of a call."""

from typing import Annotated

import typer

from rdcs import __version__
from rdcs.cli import compare, console, flags, hardware, info, measure, reconstruct, sweep
from rdcs.errors import UsageError, explain

# Click's UsageError, which Typer does not export and newer versions keep in a copy of Click of their own.
_WrongCall = typer.BadParameter.__mro__[1]

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="rich",
    context_settings={"help_option_names": ["--help", "-h"]},
    epilog=flags.examples(
        "rdcs measure song.wav",
        "rdcs reconstruct song.npz",
        "rdcs compare song.wav song.reconstructed.wav --measurements song.npz",
    ),
)
app.command(epilog=measure.EXAMPLES)(measure.measure)
app.command(epilog=reconstruct.EXAMPLES)(reconstruct.reconstruct)
app.command(epilog=compare.EXAMPLES)(compare.compare)
app.command(epilog=info.EXAMPLES)(info.info)
app.command(epilog=hardware.CHIPS_EXAMPLES)(hardware.chips)
app.command(epilog=hardware.ASSEMBLE_EXAMPLES)(hardware.assemble)
app.command(epilog=sweep.EXAMPLES)(sweep.sweep)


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


def run(arguments: list[str]) -> int:
    """Run one command line, and return its exit code."""
    try:
        code = app(arguments or ["--help"], prog_name="rdcs", standalone_mode=False)
    except BrokenPipeError:
        raise
    except Exception as error:
        if isinstance(error, _WrongCall):
            context = getattr(error, "ctx", None)
            message = error.format_message().rstrip(".")  # type: ignore[attr-defined]
            console.fail(f"{message}; see `{context.command_path if context else 'rdcs'} --help`")
            return 2
        console.fail(explain(error))
        return 2 if isinstance(error, UsageError) else 1
    return (code or 0) if arguments else 2

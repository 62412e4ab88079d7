"""Write the reference of all flags from the commands' own declarations: python docs/flags.py"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer

from rdcs.cli.app import application

_OPENING = """# Flags

`python docs/flags.py` generates this page from the declarations that `rdcs help COMMAND` prints. A flag is described
under the first command that takes it. [Commands](commands.md) describes what all commands have in common."""


def _cell(text: str) -> str:
    return text.replace("|", "\\|")


def _section(name: str, command: Any, described: set[tuple[str, str]]) -> Iterator[str]:
    yield f"\n## rdcs {name}\n\n{command.help}\n"
    shown = [parameter for parameter in command.params if not getattr(parameter, "hidden", False)]
    repeated = [parameter.opts[0] for parameter in shown if (parameter.opts[0], parameter.help) in described]
    yield "| argument or flag | meaning |\n| --- | --- |"
    for parameter in shown:
        if parameter.opts[0] not in repeated:
            names = [f"`{flag}`" for flag in parameter.opts if flag.startswith("-")]
            value = [f"`{parameter.metavar}`"] if parameter.metavar else []
            yield f"| {_cell(' '.join([', '.join(names), *value]).strip())} | {_cell(parameter.help)} |"
            if names:
                described.add((parameter.opts[0], parameter.help))
    if repeated:
        yield "\nIt also takes " + ", ".join(f"`{flag}`" for flag in repeated) + "."


def page() -> str:
    described: set[tuple[str, str]] = set()
    commands = typer.main.get_command(application()).commands  # type: ignore[attr-defined]
    lines = (line for name, command in commands.items() for line in _section(name, command, described))
    return "\n".join([_OPENING, *lines]) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("flags.md").write_text(page(), encoding="utf-8", newline="\n")

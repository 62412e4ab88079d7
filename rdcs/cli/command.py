"""Commands whose flags come in typed groups.

Typer reads flags from a function's signature, one parameter each. Here a parameter may be a dataclass instead:
its fields are the flags, and the command is given the instance. A parameter that is marked `FlagsOf` some settings
stands for their flags, and the command is given a dictionary.
"""

from collections.abc import Callable, Collection, Iterator
from dataclasses import is_dataclass
from inspect import Parameter, Signature, cleandoc, signature
from typing import Annotated, Any, NamedTuple

import typer

from rdcs.cli.flags import PANELS, Text, flag, toggle
from rdcs.common.text import flag_of
from rdcs.settings.schema import Schema

Given = dict[str, Any]  # the flags' values by setting; None stands for "not given"
_FIRST = ("rate", "ratio", "budget", "method")  # in --help


class FlagsOf(NamedTuple):
    """Marks a command's parameter of the type `Given` as standing for the flags of these settings."""

    schema: type[Schema]
    only: Collection[str] = ()
    without: Collection[str] = ()
    shown: Collection[str] | None = None  # in --help, if not all

    def parameters(self) -> Iterator[Parameter]:
        declared = sorted(self.schema.declarations().items(), key=lambda item: item[0] not in _FIRST)
        for name, (_, metavar, about, panel, repeats) in declared:
            if name in self.without or (self.only and name not in self.only):
                continue
            kind: Any = Text
            if not metavar:
                kind, option = bool | None, toggle(f"{flag_of(name)}/{flag_of(f'no_{name}')}", about, panel)
            elif repeats:
                kind, option = list[str] | None, flag(metavar, about, flag_of(name.removesuffix("s")), panel=panel)
            else:
                option = flag(metavar, about, panel=panel)
            option.hidden = self.shown is not None and name not in self.shown
            yield Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, option])


def add_command(app: typer.Typer, function: Callable[..., None]) -> None:
    """The first paragraph of the function's docstring is its help, and the second lists examples."""
    groups: dict[str, tuple[Any, list[str]]] = {}
    flat: list[Parameter] = []
    for parameter in signature(function).parameters.values():
        mark = getattr(parameter.annotation, "__metadata__", [None])[0]
        if is_dataclass(parameter.annotation):
            members = signature(parameter.annotation).parameters  # type: ignore[arg-type]
            groups[parameter.name] = parameter.annotation, list(members)
            flat += members.values()
        elif isinstance(mark, FlagsOf):
            flags = list(mark.parameters())
            flat += flags
            groups[parameter.name] = dict, [flag.name for flag in flags]
        else:
            flat.append(parameter)

    def panel(parameter: Parameter) -> int:
        name = parameter.annotation.__metadata__[0].rich_help_panel or PANELS[0]
        return PANELS.index(name) if name in PANELS else len(PANELS)

    flat.sort(key=panel)  # Typer draws the panels in the order of their first flags

    def call(**values: Any) -> None:
        made = {}
        for name, (group, members) in groups.items():
            made[name] = group(**{member: values.pop(member) for member in members})
        function(**values, **made)

    call.__signature__ = Signature([parameter.replace(kind=Parameter.KEYWORD_ONLY) for parameter in flat])  # type: ignore[attr-defined]
    call.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    about, _, examples = cleandoc(function.__doc__ or "").partition("\n\n")
    app.command(function.__name__, help=about.replace("\n", " "), epilog="\n\n".join(examples.splitlines()))(call)

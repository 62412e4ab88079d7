"""Commands whose flags come in typed groups.

Typer reads flags from a function's signature, one parameter each. Here a parameter may be a dataclass instead:
its fields are the flags, and the command is given the instance. A parameter that is marked `FlagsOf` some settings
stands for their flags, and the command is given a dictionary.
"""

from collections.abc import Callable
from dataclasses import is_dataclass
from inspect import Parameter, Signature, signature
from typing import Any

import typer

from rdcs.cli.help import with_examples
from rdcs.cli.settings import FlagsOf


def add_command(app: typer.Typer, function: Callable[..., None], *examples: str) -> None:
    groups: dict[str, tuple[Any, list[str]]] = {}
    flat: list[Parameter] = []
    for parameter in signature(function).parameters.values():
        mark = getattr(parameter.annotation, "__metadata__", [None])[0]
        if is_dataclass(parameter.annotation):
            members = signature(parameter.annotation).parameters  # type: ignore[arg-type]
            groups[parameter.name] = parameter.annotation, list(members)
            flat += members.values()
        elif isinstance(mark, FlagsOf):
            flags = mark.parameters()
            flat += flags
            groups[parameter.name] = dict, [flag.name for flag in flags]
        else:
            flat.append(parameter)

    def call(**values: Any) -> None:
        made = {}
        for name, (group, members) in groups.items():
            made[name] = group(**{member: values.pop(member) for member in members})
        function(**values, **made)

    call.__signature__ = Signature([parameter.replace(kind=Parameter.KEYWORD_ONLY) for parameter in flat])  # type: ignore[attr-defined]
    call.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    app.command(function.__name__, help=function.__doc__, cls=with_examples(examples))(call)

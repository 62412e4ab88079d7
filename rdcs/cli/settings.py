"""The flags that are settings, made from the settings' own declarations."""

from collections.abc import Collection
from dataclasses import fields
from inspect import Parameter
from typing import Annotated, Any

from rdcs.cli.flags import Text, flag, toggle
from rdcs.settings.schema import Schema

Given = dict[str, Any]  # the flags' values by setting; None stands for "not given"


class FlagsOf:
    """Marks a command's parameter of the type `Given` as standing for the flags of these settings."""

    def __init__(
        self, schema: type[Schema], only: Collection[str] | None = None, without: Collection[str] = ()
    ) -> None:
        self._fields = [
            item for item in fields(schema) if item.name in (only or [item.name]) and item.name not in without
        ]

    def parameters(self) -> list[Parameter]:
        parameters = []
        for item in self._fields:
            _, metavar, about, panel, _, repeats = item.metadata["setting"]
            name = item.name.replace("_", "-")
            annotation: object = Annotated[Text, flag(metavar, about, panel=panel)]
            if repeats:
                annotation = Annotated[
                    list[str] | None, flag(metavar, about, f"--{name.removesuffix('s')}", panel=panel)
                ]
            if not metavar:
                annotation = Annotated[bool | None, toggle(f"--{name}/--no-{name}", about, panel)]
            parameters.append(Parameter(item.name, Parameter.KEYWORD_ONLY, default=None, annotation=annotation))
        return parameters

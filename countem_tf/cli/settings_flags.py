"""Flags made from the fields of a run's settings, so that each default stands in one place."""

import dataclasses
from typing import Any, TypeVar

from absl import flags

from countem_tf.errors import InputError
from countem_tf.training.settings import RunSettings

_Settings = TypeVar("_Settings", bound=RunSettings)
_DEFINE: dict[Any, Any] = {
    int: flags.DEFINE_integer,
    float: flags.DEFINE_float,
    bool: flags.DEFINE_boolean,
    tuple[str, ...]: flags.DEFINE_list,
}


def define_settings_flags(kind: type[RunSettings], flag_values: flags.FlagValues) -> None:
    """Defines a flag for each field that has a help text."""
    for field in dataclasses.fields(kind):
        if about := field.metadata:
            choices = f"<{'|'.join(about['choices'])}>: " if about["choices"] else ""
            default = list(field.default) if isinstance(field.default, tuple) else field.default
            define = _DEFINE.get(field.type, flags.DEFINE_string)
            define(field.name, default, choices + about["help"], flag_values=flag_values)


def read_settings(
    kind: type[_Settings], flag_values: flags.FlagValues, arguments: list[str], **others: Any
) -> _Settings:
    """The settings that the flags give; `others` are the fields that have no flag."""
    if arguments:
        raise InputError(f"{arguments[0]}: this command takes only flags, as --name=value.")
    values = {f.name: flag_values[f.name].value for f in dataclasses.fields(kind) if f.metadata}
    lists = {name: tuple(value) for name, value in values.items() if isinstance(value, list)}
    return kind(**{**values, **lists, **others})

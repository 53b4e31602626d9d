"""Flags that commands share. Most come from fields of settings, where their defaults stand."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from absl import flags

from countem_tf.datasets.registry import DATASETS, DEFAULT_DATASET, SPLITS
from countem_tf.errors import InputError

MODEL_HELP = "A .keras file or a run folder. Default: the bundled model."
OVERWRITE_HELP = "Also replace outputs that were edited or made otherwise; never inputs or scores."
_DEFINE: dict[Any, Any] = {
    int: flags.DEFINE_integer,
    float: flags.DEFINE_float,
    float | None: flags.DEFINE_float,
    bool: flags.DEFINE_boolean,
    tuple[str, ...]: flags.DEFINE_list,
}


def define_flag(
    flag_values: flags.FlagValues, name: str, default: Any, text: str, kind: Any = None, **more: Any
) -> None:
    """Defines a flag of its default's type, or of `kind` where the default is `None`."""
    define = _DEFINE.get(kind or type(default), flags.DEFINE_string)
    define(name, default, help=text, flag_values=flag_values, **more)


def define_dataset_flags(flag_values: flags.FlagValues, split: str) -> None:
    """Defines `--dataset`, and `--split` with this default."""
    own: dict[str, Any] = {"flag_values": flag_values}
    flags.DEFINE_enum("dataset", DEFAULT_DATASET, DATASETS, "How --data_dir is laid out.", **own)
    flags.DEFINE_enum("split", split, SPLITS, "Which part, if the dataset has parts.", **own)


def define_settings_flags(kind: Any, flag_values: flags.FlagValues, *, but: str = "") -> None:
    """Defines a flag for each field that has a help text."""
    for field in dataclasses.fields(kind):
        if (about := field.metadata) and field.name != but:
            choices = f"<{'|'.join(about['choices'])}>: " if about["choices"] else ""
            default = list(field.default) if isinstance(field.default, tuple) else field.default
            define_flag(flag_values, field.name, default, choices + about["help"], field.type)


def take_folder(flag_values: flags.FlagValues, arguments: Sequence[str]) -> None:
    """A command's one argument is its `--data_dir`, and overrides a flagfile's."""
    if len(arguments) > 1:
        raise InputError(
            f"{arguments[1]}: this command takes one folder. Write flags as --name=value, and put "
            "a name with spaces in quotes."
        )
    if arguments:
        flag_values["data_dir"].parse(arguments[0])


def read_settings(kind: Any, flag_values: flags.FlagValues, **others: Any) -> Any:
    """The settings that the flags give; `others` are the fields that have no flag."""
    names = [field.name for field in dataclasses.fields(kind) if field.name in flag_values]
    values = {name: flag_values[name].value for name in names}
    lists = {name: tuple(value) for name, value in values.items() if isinstance(value, list)}
    return kind(**{**values, **lists, **others})

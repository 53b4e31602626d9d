"""A command's flags as text."""

import textwrap
from collections.abc import Mapping, Sequence

from absl import flags

_INDENT = " " * 6


def describe_flags(flag_values: flags.FlagValues, groups: Mapping[str, Sequence[str]]) -> str:
    """The flags in `groups`, under its headings, or with no groups all of them."""
    parts = [
        "\n".join([f"{heading}:", *(_describe(flag_values[name]) for name in names)])
        for heading, names in (groups or {"Flags": list(flag_values)}).items()
    ]
    return "\n\n".join(parts + ["--helpfull lists every flag."] * bool(groups))


def _describe(flag: flags.Flag) -> str:
    name = f"--[no]{flag.name}" if flag.boolean else f"--{flag.name}"
    default = ",".join(flag.default) if isinstance(flag.default, list) else flag.default
    shown = "" if default in (None, "") or default is False else f"  (default: {default})"
    text = textwrap.fill(flag.help, 88, initial_indent=_INDENT, subsequent_indent=_INDENT)
    return f"  {name}{shown}\n{text}"

"""Fields of settings that are also flags, each with its help text and valid values."""

import dataclasses
from typing import Any

REQUIRED: Any = None


def option(
    default: Any,
    text: str,
    *,
    within: tuple[float, float] | None = None,
    choices: tuple[str, ...] = (),
    fixed: bool = True,
) -> Any:
    """A field. A `fixed` one shapes the result, so a run cannot be resumed with another value."""
    about = {"help": text, "within": within, "choices": choices, "fixed": fixed}
    return dataclasses.field(default=default, metadata=about)

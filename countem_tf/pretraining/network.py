"""The network that pre-training starts from: a new one, or a stored one that may have grown."""

import inspect
from typing import TYPE_CHECKING, Any

from countem_tf.errors import InputError
from countem_tf.models.storage import load_model
from countem_tf.scores.families import FAMILIES
from countem_tf.training.settings import PretrainSettings

if TYPE_CHECKING:
    from countem_tf.models.contract import Transcriber

_THRESHOLDS = ("onset_threshold", "sustain_threshold")
_NO_OPTIONS = ("self", "programs", "kwargs")


def read_options(settings: PretrainSettings) -> dict[str, Any]:
    """Those of `--init_options` if there is a model to start from, or else of `--model_options`."""
    if settings.init_options and not settings.init:
        raise InputError("--init_options changes the model of --init, which is missing.")
    flag, options = _flag(settings), {}
    for option in getattr(settings, flag):
        name, _, value = option.partition("=")
        try:
            options[name] = int(value) if value.isdecimal() else float(value)
        except ValueError as error:
            raise InputError(f"--{flag}={option} is not valid. Give NAME=NUMBER.") from error
    return options


def first_network(settings: PretrainSettings, options: dict[str, Any]) -> "Transcriber":
    """Weights that a stored model gains start at zero, so at first it hears just as before."""
    from countem_tf.models.registry import ARCHITECTURES

    if not settings.init:
        architecture = ARCHITECTURES[settings.architecture]
        names = [*inspect.signature(architecture.__init__).parameters, *_THRESHOLDS]
        names = [name for name in dict.fromkeys(names) if name not in _NO_OPTIONS]
        if unknown := sorted(options.keys() - set(names)):
            raise InputError(
                f"--model_options: {settings.architecture} has no {unknown[0]}. "
                f"It has {', '.join(names)}."
            )
        if "parts" in options:
            parts = FAMILIES if options["parts"] else {}
            options = {**options, "parts": [*parts], "programs": [*parts.values()]}
        return _built(architecture, options, settings)

    start = load_model(settings.init)
    stored = start.get_config()
    if not (changes := {name for name, value in options.items() if value != stored.get(name)}):
        return start
    if fixed := sorted(changes - ({"registers"} - stored.keys()) - set(_THRESHOLDS)):
        raise InputError(
            f"--init_options cannot change {fixed[0]}. A model can take other thresholds, and a "
            "compact one that has no registers can gain some."
        )
    model = _built(type(start), {**stored, **options}, settings)
    for old, new in zip(start.layers, model.layers, strict=True):
        new.set_weights([*old.get_weights(), *new.get_weights()[len(old.weights) :]])
    return model


def _built(
    architecture: "type[Transcriber]", options: dict[str, Any], settings: PretrainSettings
) -> "Transcriber":
    try:
        model = architecture(**options)
        model.build()
    except (ValueError, TypeError, ZeroDivisionError) as error:
        given = ",".join(getattr(settings, flag := _flag(settings)))
        raise InputError(f"--{flag}={given} makes no network. Check the sizes.") from error
    return model


def _flag(settings: PretrainSettings) -> str:
    return "init_options" if settings.init else "model_options"

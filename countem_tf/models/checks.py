"""Whether a user's own model keeps the contract, said before any long work."""

import inspect
import numbers
import weakref
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from countem_tf.errors import InputError
from countem_tf.models.contract import NOTE_HEADS, Transcriber
from countem_tf.models.plain import PlainTranscriber
from countem_tf.notes import NUM_KEYS
from countem_tf.timing import samples_to_num_frames

_HEADS = (*NOTE_HEADS, "offset", "activation")
_checked: weakref.WeakSet[Transcriber] = weakref.WeakSet()


def check_model(model: Any) -> None:
    """Builds it, and hears two lengths of noise through one graph, as prediction does."""
    if not isinstance(model, Transcriber):
        remedy = "Give a path, or a countem_tf.Transcriber"
        if isinstance(model, keras.Layer):
            remedy = "Wrap it with countem_tf.from_keras"
        raise InputError(f"the model is a {type(model).__name__}. {remedy}.")
    if model.is_shipped or model in _checked:
        return
    name = "the network" if isinstance(model, PlainTranscriber) else type(model).__name__
    _check_attributes(model, name)

    @tf.function(input_signature=[tf.TensorSpec([None, None])], autograph=False)
    def hear(audio: tf.Tensor) -> Any:
        return model.heads(model.features(audio, tf.constant(0.0)), model.all_heads, False)

    for samples in 32 * model.hop_samples, 61 * model.hop_samples - 1:
        try:
            if not model.built:
                model.build()
            noise = tf.constant(np.random.default_rng(0).normal(0, 0.1, (2, samples)), tf.float32)
            hear.python_function(noise)  # only known shapes are compared with a Keras input's
            heads = hear(noise)
        except InputError:
            raise
        except Exception as error:  # the user's code may raise anything
            raise InputError(
                f"{name} fails on audio of [batch, samples] ({first_line(error)}). It must take "
                "any length, which is not known while its graph is traced."
            ) from error
        _check_heads(model, name, heads, samples)
    _checked.add(model)


def check_config(model: Transcriber) -> None:
    """A model that is saved without one of its arguments would come back as another."""
    name, config = type(model).__name__, model.get_config()
    parameters = inspect.signature(type(model).__init__).parameters.values()
    if not any(found.kind is found.VAR_KEYWORD for found in parameters):
        raise InputError(f"{name}.__init__ must take **kwargs, and pass them to Transcriber's.")
    named = [p.name for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)][1:]
    if missing := [argument for argument in named if argument not in config]:
        raise InputError(
            f"{name}.get_config() lacks {missing[0]}. It must return super().get_config() and "
            "every argument of __init__."
        )


def first_line(error: Exception) -> str:
    """The cause, without the lines that Keras wraps around it."""
    lines = str(error).replace("\x1b[1m", "").replace("\x1b[0m", "").splitlines()
    causes = [line for line in lines if line.strip() and not line.startswith("Exception encoun")]
    return (causes or [type(error).__name__])[0].strip()[:200]


def _check_attributes(model: Transcriber, name: str) -> None:
    for size in "hop_samples", "context_frames", "chunk_frames":
        if not isinstance(value := getattr(model, size, None), numbers.Integral) or value < 1:
            raise InputError(f"{name} has {size}={value}. It must be a whole number above 0.")
    if type(model).heads is Transcriber.heads:
        raise InputError(f"{name} lacks heads(features, names, training), which gives its logits.")
    for method in "features", "heads":
        wanted = inspect.signature(getattr(Transcriber, method)).parameters
        try:
            inspect.signature(getattr(model, method)).bind(*list(wanted)[1:])
        except TypeError as error:
            raise InputError(f"{name}.{method} must take ({', '.join(wanted)}).") from error
    if "onset" not in model.all_heads or not set(model.all_heads) <= set(_HEADS):
        raise InputError(
            f"{name} has all_heads={model.all_heads!r}. It must be a tuple of onset and any of "
            f"{', '.join(_HEADS[1:])}."
        )


def _check_heads(model: Transcriber, name: str, heads: Any, samples: int) -> None:
    wanted = [2, samples_to_num_frames(samples, model.hop_samples), NUM_KEYS]
    for head in model.all_heads:
        if not isinstance(heads, dict) or head not in heads:
            raise InputError(
                f"{name}.heads gives no {head}. It must give a dict with each of all_heads, which "
                f"is {model.all_heads}."
            )
        if (found := heads[head]).shape != wanted or found.dtype != tf.float32:
            raise InputError(
                f"{name} gives {head} as {found.dtype.name} {list(found.shape)} for audio of "
                f"[2, {samples}]. With hop_samples={model.hop_samples} it must be float32 "
                f"{wanted}: a frame for each hop, with the ends padded, and a column for each key."
            )
    onset = heads["onset"].numpy()
    if not np.isfinite(onset).all():
        raise InputError(f"{name} gives onsets that are not finite. Check its logarithms.")
    if 0 <= onset.min() < onset.max() <= 1:
        raise InputError(f"{name} gives probabilities. It must give logits: remove its sigmoid.")

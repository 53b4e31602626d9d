"""A user's plain Keras network, behind the contract."""

from typing import Any

import keras
import tensorflow as tf

from countem_tf.errors import InputError
from countem_tf.models.contract import Heads, Transcriber, register_class
from countem_tf.notes import NUM_KEYS
from countem_tf.timing import samples_to_num_frames


@keras.saving.register_keras_serializable(package="countem_tf")
class PlainTranscriber(Transcriber):
    """`network` maps `[batch, samples]` to onset logits, with a frame for each hop."""

    all_heads = ("onset",)
    is_portable = True

    def __init__(
        self, *, network: keras.Layer, hop_samples: int, context_frames: int, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.network = network
        self.hop_samples = hop_samples
        self.context_frames = context_frames
        for layer in network._flatten_layers():
            register_class(type(layer))

    def portable_features(self, audio: tf.Tensor, tuning_semitones: tf.Tensor) -> tf.Tensor:
        return audio[tf.newaxis]

    def heads(self, features: tf.Tensor, names: tuple[str, ...], training: bool = False) -> Heads:
        # On whole hops, every way of padding gives the frames that we need, or one more.
        samples = tf.shape(features)[1]
        frames = samples_to_num_frames(samples, self.hop_samples)
        audio = tf.pad(features, [[0, 0], [0, frames * self.hop_samples - samples]])
        logits = self.network(audio, training=training)
        if not tf.is_tensor(logits) or logits.shape.rank != 3:
            raise InputError(
                f"the network gives {getattr(logits, 'shape', f'a {type(logits).__name__}')}. It "
                f"must give onset logits, [batch, frames, {NUM_KEYS}]."
            )
        # Any other number is left as it is, for `check_model` to find.
        spare = tf.cast(tf.equal(tf.shape(logits)[1], frames + 1), tf.int32)
        return {"onset": tf.cast(logits[:, : tf.shape(logits)[1] - spare], tf.float32)}

    def get_config(self) -> dict[str, Any]:
        network = keras.saving.serialize_keras_object(self.network)
        network.pop("compile_config", None)
        sizes = {"hop_samples": self.hop_samples, "context_frames": self.context_frames}
        return {**super().get_config(), **sizes, "network": network}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "PlainTranscriber":
        return cls(
            **{**config, "network": keras.saving.deserialize_keras_object(config["network"])}
        )

"""Copies PyTorch's tensors into Keras layers, each in the order and form that Keras keeps it."""

from collections.abc import Sequence
from pathlib import Path

import keras
import numpy as np

from countem_tf.errors import InputError
from countem_tf.models.torch_import.checkpoint import Tensors


class Weights:
    """One model's tensors. Keeps track of those used, and refuses any that do not fit."""

    def __init__(self, path: Path, architecture: str, tensors: Tensors) -> None:
        self.path = path
        self._architecture = architecture
        self._tensors = tensors
        self._unused = {name for name in tensors if not name.endswith(".num_batches_tracked")}

    def has(self, prefix: str) -> bool:
        """Whether any tensor's name starts so."""
        return any(name.startswith(prefix) for name in self._tensors)

    def misfit(self, cause: str) -> InputError:
        """The error for a model that is not quite the published one."""
        return InputError(
            f"{self.path}: is not the published {self._architecture} architecture ({cause}). "
            "Give a checkpoint of the unchanged model."
        )

    def multiple_of(self, step: int, name: str) -> int:
        """How many times `step` goes into a tensor's first dimension."""
        length = len(np.atleast_1d(self._find(name)))
        if length == 0 or length % step:
            raise self.misfit(f"{name} has {length} rows, which is no multiple of {step}")
        return length // step

    def take(self, name: str, *shape: int) -> np.ndarray:
        """A tensor of this shape, as float32."""
        tensor = self._find(name)
        if tensor.shape != shape:
            raise self.misfit(f"{name} has shape {list(tensor.shape)}, not {list(shape)}")
        tensor = tensor.astype(np.float32, copy=False)
        if not np.isfinite(tensor).all() or (name.endswith("running_var") and tensor.min() < 0):
            raise InputError(
                f"{self.path}: {name} holds NaN or impossible values, so the file is damaged or "
                "its training diverged. Give another checkpoint."
            )
        self._unused.discard(name)
        return tensor

    def fill(self, layers: Sequence[keras.Layer], names: Sequence[str]) -> None:
        """Gives each layer that has weights those of the PyTorch module named in its turn.

        A recurrent module is named once for each of its layers.
        """
        channels = 1
        for index, (layer, name) in enumerate(zip(_weighted(layers), names, strict=True)):
            if isinstance(layer, keras.layers.Bidirectional):
                depth = names[:index].count(name)
                self._fill_recurrent(layer.forward_layer, name, f"l{depth}")
                self._fill_recurrent(layer.backward_layer, name, f"l{depth}_reverse")
            elif isinstance(layer, keras.layers.BatchNormalization):
                parts = ("weight", "bias", "running_mean", "running_var")
                layer.set_weights([self.take(f"{name}.{p}", *layer.gamma.shape) for p in parts])
            else:
                self._fill_linear(layer, name, channels)
                channels = getattr(layer, "filters", 1)

    def check_all_used(self, *ignored_prefixes: str) -> None:
        """Refuses a model with layers that ours lacks, which would otherwise be dropped unseen."""
        extra = sorted(name for name in self._unused if not name.startswith(ignored_prefixes))
        if extra:
            raise self.misfit(f"it also has {extra[0][:80]!r}")

    def _find(self, name: str) -> np.ndarray:
        if name not in self._tensors:
            raise self.misfit(f"it has no {name}")
        return self._tensors[name]

    def _fill_linear(self, layer: keras.Layer, name: str, input_channels: int) -> None:
        *window, inputs, outputs = layer.kernel.shape
        weight = self.take(f"{name}.weight", outputs, inputs, *window)
        if window:
            kernel = weight.transpose(2, 3, 1, 0)
        else:
            # PyTorch flattens a convolution's output channel by channel, Keras bin by bin.
            kernel = weight.reshape(outputs, input_channels, -1).T.reshape(inputs, outputs)
        layer.kernel.assign(kernel)
        if layer.use_bias:
            layer.bias.assign(self.take(f"{name}.bias", outputs))

    def _fill_recurrent(self, layer: keras.layers.RNN, name: str, suffix: str) -> None:
        inputs, gates = layer.cell.kernel.shape
        kernel = self.take(f"{name}.weight_ih_{suffix}", gates, inputs).T
        recurrent = self.take(f"{name}.weight_hh_{suffix}", gates, layer.units).T
        biases = np.stack([self.take(f"{name}.bias_{s}_{suffix}", gates) for s in ("ih", "hh")])
        if isinstance(layer, keras.layers.LSTM):
            layer.set_weights([kernel, recurrent, biases.sum(axis=0)])
        else:
            # PyTorch's gates are reset, update, new; Keras's are update, reset, new.
            order = np.arange(gates).reshape(3, -1)[[1, 0, 2]].ravel()
            layer.set_weights([part[:, order] for part in (kernel, recurrent, biases)])


def _weighted(layers: Sequence[keras.Layer]) -> list[keras.Layer]:
    return [layer for layer in layers if layer.weights]

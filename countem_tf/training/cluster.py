"""The devices that a run uses, on one machine or, with `TF_CONFIG`, on several."""

import json
import logging
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import tensorflow as tf

from countem_tf.errors import InputError
from countem_tf.system.devices import claim_gpus, visible_gpus
from countem_tf.system.file_tree import listed
from countem_tf.training.workers import Workers

_logger = logging.getLogger(__name__)


class Cluster:
    """A strategy over every replica, and a way for workers to share what each has worked out."""

    def __init__(self, workers: Workers, replicas: int) -> None:
        self.workers = workers
        devices = _local_devices(replicas, workers)
        if workers.count == 1:
            # NCCL, the default, exists only for GPUs on Linux.
            is_cpu = "CPU" in devices[0]
            reducer = tf.distribute.ReductionToOneDevice() if is_cpu or os.name == "nt" else None
            self.strategy = tf.distribute.MirroredStrategy(devices, reducer)
        else:
            _logger.info("worker %d of %d: waiting for the others", workers.index, workers.count)
            self.strategy = tf.distribute.MultiWorkerMirroredStrategy()

    def distribute(
        self, make: Callable[[tf.distribute.InputContext], tf.data.Dataset]
    ) -> Iterator[Any]:
        """For each step, the next element of this worker's dataset for each of its replicas.

        While a step runs, a thread copies the next one's to their devices. The strategy's own
        iterator runs an autotuner whatever the dataset's options say, and closing it can wait out
        the tuner's sleep, of up to a minute.
        """
        strategy, workers = self.strategy, self.workers
        replicas = strategy.num_replicas_in_sync
        elements = iter(make(tf.distribute.InputContext(workers.count, workers.index, replicas)))

        def fetch() -> list[Any]:
            shares = []
            for device, element in zip(strategy.extended.worker_devices, elements, strict=False):
                with tf.device(device):
                    shares.append(tf.nest.map_structure(tf.identity, element))
            return shares

        with ThreadPoolExecutor(1) as thread:
            coming = thread.submit(fetch)
            while shares := coming.result():
                coming = thread.submit(fetch)
                yield strategy.experimental_distribute_values_from_function(lambda _: shares.pop(0))

    def exchange(self, message: bytes) -> list[bytes]:
        """Every worker's message, in their order. All must call this at the same point."""
        if self.workers.count == 1:
            return [message]
        own = np.frombuffer(message + bytes(-len(message) % 4), np.int32)
        words = self._gather(np.concatenate([np.array([len(message)], "<i8").view(np.int32), own]))
        data, messages = words.tobytes(), []
        while data:
            size = int.from_bytes(data[:8], "little")
            messages.append(data[8 : 8 + size])
            data = data[8 + size + -size % 4 :]
        return messages

    def insist_on_same(self, facts: dict[str, Any]) -> None:
        """Refuses to go on unless every worker has the chief's settings and data."""
        chief, *others = map(json.loads, self.exchange(json.dumps(facts).encode()))
        for index, other in enumerate(others, start=1):
            if names := [name for name in chief | other if chief.get(name) != other.get(name)]:
                raise InputError(
                    f"worker {index} differs from worker 0 in {listed(names)}. Give every worker "
                    "the same flags and data."
                )

    def _gather(self, words: np.ndarray) -> np.ndarray:
        # Of a worker's replicas only the first speaks.
        shares = iter([words])
        values = self.strategy.experimental_distribute_values_from_function(
            lambda _: tf.constant(next(shares, words[:0]))
        )
        return self.strategy.gather(values, axis=0).numpy()


def _local_devices(replicas: int, workers: Workers) -> list[str]:
    gpus = visible_gpus()
    if gpus and replicas > len(gpus):
        raise InputError(
            f"--replicas={replicas}, but there are {len(gpus)} GPUs. Give at most that."
        )
    claim_gpus(replicas)
    if workers.count > 1:
        if replicas > 1 and not gpus:
            raise InputError("--replicas must be 1 for a worker with no GPU. Add workers instead.")
        return []
    if gpus:
        return [f"GPU:{index}" for index in range(replicas or len(gpus))]
    if replicas > 1:
        cpu = tf.config.list_physical_devices("CPU")[0]
        if len(tf.config.get_logical_device_configuration(cpu) or [cpu]) < replicas:
            try:
                logical = [tf.config.LogicalDeviceConfiguration()] * replicas
                tf.config.set_logical_device_configuration(cpu, logical)
            except RuntimeError as error:
                raise InputError(
                    f"--replicas={replicas} needs a process that has not used TensorFlow yet."
                ) from error
    return [f"CPU:{index}" for index in range(replicas or 1)]

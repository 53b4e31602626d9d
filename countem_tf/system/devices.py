"""Which GPUs and cores a process computes on, and telling the user."""

import logging
import os
import shutil
import sys
from collections import Counter
from contextlib import suppress
from pathlib import Path

import tensorflow as tf

from countem_tf.system.cores import usable_cores

_DRIVER_FILE = Path("/proc/driver/nvidia/version")
_logger = logging.getLogger(__name__)


def visible_gpus() -> list[tf.config.PhysicalDevice]:
    """The GPUs that this process may use."""
    return tf.config.get_visible_devices("GPU")


def claim_gpus(count: int) -> None:
    """Keeps the first `count` GPUs, or all for 0, and takes their memory only as it is needed.

    A process that has computed already keeps what it has.
    """
    if gpus := visible_gpus()[: count or None]:
        with suppress(RuntimeError):
            tf.config.set_visible_devices(gpus, "GPU")
            for gpu in gpus:
                if not tf.config.get_logical_device_configuration(gpu):
                    tf.config.experimental.set_memory_growth(gpu, True)


def share_cores(tasks: int) -> None:
    """Divides the cores between tasks that run side by side, which beats splitting every op."""
    if not visible_gpus() and "TF_NUM_INTRAOP_THREADS" not in os.environ:
        with suppress(RuntimeError):
            tf.config.threading.set_intra_op_parallelism_threads(max(1, usable_cores() // tasks))


def report_devices(most_gpus: int = 0, *, training: bool = False) -> None:
    """Says what the work runs on, and why a GPU that the user may expect is not used."""
    if gpus := visible_gpus()[: most_gpus or None]:
        details = map(tf.config.experimental.get_device_details, gpus)
        names = Counter(about.get("device_name", "unnamed") for about in details)
        listed = ", ".join(f"{count} x {name}" for name, count in names.items())
        _logger.info("running on %d GPU%s: %s", len(gpus), "s" * (len(gpus) > 1), listed)
        return
    cores = usable_cores()
    _logger.info("running on the CPU, %d core%s", cores, "s" * (cores > 1))
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1") or tf.config.list_physical_devices(
        "GPU"
    ):
        return  # hidden on purpose
    has_driver = bool(shutil.which("nvidia-smi")) or _DRIVER_FILE.exists()
    if sys.platform == "win32" and (training or has_driver):
        _logger.warning(
            "TensorFlow cannot use a GPU on native Windows. To use one, install countem-tf in WSL2 "
            'with pip install ".[gpu]".'
        )
    elif has_driver:
        _logger.warning(
            "an NVIDIA driver is installed, but TensorFlow sees no GPU. Add its CUDA libraries "
            'with pip install ".[gpu]"; COUNTEM_TF_LOGS=1 shows what is missing.'
        )

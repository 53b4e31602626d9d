"""From a run folder to a loop that is ready to train, on whatever devices there are."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import keras
import tensorflow as tf

from countem_tf.errors import InputError
from countem_tf.models.contract import Transcriber
from countem_tf.models.storage import load_model, save_model
from countem_tf.system import runtime
from countem_tf.system.devices import report_devices, share_cores, visible_gpus
from countem_tf.training.cluster import Cluster
from countem_tf.training.precision import choose_policy
from countem_tf.training.run_folder import RunFolder
from countem_tf.training.settings import RunSettings
from countem_tf.training.workers import WorkerLostError, Workers

_PEER_ERRORS = (
    tf.errors.UnavailableError,
    tf.errors.AbortedError,
    tf.errors.CancelledError,
    tf.errors.DeadlineExceededError,
)
_logger = logging.getLogger(__name__)


@contextmanager
def launched(
    settings: RunSettings,
    folder: RunFolder,
    workers: Workers,
    architecture: type[Transcriber],
    new_model: Callable[[], Transcriber],
) -> Iterator[tuple[Cluster, Transcriber]]:
    """The cluster, and the run's first model on its replicas.

    That model is kept in the folder, so a run resumes after its source has changed or gone.
    """
    policy = keras.mixed_precision.global_policy()
    if runtime.is_command and architecture.fills_a_core:
        share_cores(settings.batch_size)
    try:
        cluster = Cluster(workers, settings.replicas)
        replicas = cluster.strategy.num_replicas_in_sync
        if settings.batch_size % replicas:
            raise InputError(
                f"--batch_size={settings.batch_size} cannot be shared by {replicas} replicas. "
                f"Give a multiple of {replicas}."
            )
        keras.utils.set_random_seed(settings.seed)
        if settings.mixed_precision != "off":
            keras.mixed_precision.set_global_policy(choose_policy(settings.mixed_precision))
        resumes = workers.is_chief and folder.has_progress and folder.initial_model.exists()
        with cluster.strategy.scope():
            model = load_model(folder.initial_model) if resumes else new_model()
            if not model.built:
                model.build()
        keras.mixed_precision.set_global_policy(policy)
        if workers.is_chief and not resumes:
            save_model(model, folder.initial_model)
        _logger.info("starting from %s", _describe(model, folder))
        report_devices(settings.replicas, training=True)
        if settings.replicas > 1 and not visible_gpus():
            _logger.warning(
                "--replicas=%d found no GPU, and splits the CPU into logical devices, which is no "
                "quicker. Leave it out, unless this is a test.",
                settings.replicas,
            )
        yield cluster, model
    except (tf.errors.ResourceExhaustedError, MemoryError) as error:
        raise InputError(
            f"the device ran out of memory. Lower --batch_size={settings.batch_size} or "
            f"--crop_seconds={settings.crop_seconds:g}, in another --run_dir if this one has begun."
        ) from error
    except _PEER_ERRORS as error:
        if workers.count == 1:
            raise
        raise WorkerLostError("another worker has stopped. Start every worker again.") from error
    finally:
        keras.mixed_precision.set_global_policy(policy)


def _describe(model: Transcriber, folder: RunFolder) -> str:
    source = folder.settings.init
    if source == folder.initial_model:
        source = "the given model"
    elif not source:
        source = "new weights" if folder.command == "pretrain" else "the bundled model"
    return f"{source} ({type(model).__name__}, {model.count_params():,} weights)"

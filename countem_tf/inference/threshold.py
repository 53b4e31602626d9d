"""The one decoding setting that a user can change. Checking it needs no TensorFlow."""

from countem_tf.errors import InputError

HELP = (
    "How sure of an onset the model must be, between 0 and 1; lower finds more notes. "
    "Default: the model's own."
)


def check_onset_threshold(threshold: float | None) -> None:
    """`None` stands for the model's own threshold."""
    if threshold is not None and not 0 < threshold < 1:
        raise InputError(
            f"--onset_threshold={threshold:g} is out of range. Give a number between 0 and 1."
        )

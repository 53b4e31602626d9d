"""The architectures by name. Importing this also lets Keras load their files."""

from countem_tf.models import plain  # noqa: F401
from countem_tf.models.compact import CompactTranscriber
from countem_tf.models.contract import Transcriber
from countem_tf.models.kong import Kong
from countem_tf.models.onsets_frames import OnsetsAndFrames

ARCHITECTURES: dict[str, type[Transcriber]] = {
    "compact": CompactTranscriber,
    "onsets_frames": OnsetsAndFrames,
    "kong": Kong,
}

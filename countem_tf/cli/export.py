"""usage: countem export [--model=M] [--output_dir=D]

Writes a SavedModel that needs only TensorFlow. Its serving_default takes `audio` (float32
[samples], mono, 16 kHz) and returns `onset_probabilities` [frames, 88] and `notes` [n, 4]: onset s,
offset s, MIDI pitch, velocity.
"""

import logging
from pathlib import Path

from absl import flags

from countem_tf import api
from countem_tf.cli.startup import start_tensorflow
from countem_tf.errors import InputError
from countem_tf.inference.outputs import check_export_dir
from countem_tf.models.storage import find_model

_logger = logging.getLogger(__name__)


def define_flags(flag_values: flags.FlagValues) -> None:
    flags.DEFINE_string(
        "model",
        None,
        "A .keras file or a run folder. Default: the bundled model.",
        flag_values=flag_values,
    )
    flags.DEFINE_string(
        "output_dir",
        api.DEFAULT_EXPORT_DIR,
        "A new or empty folder, or an earlier SavedModel to replace.",
        flag_values=flag_values,
    )


def run(flag_values: flags.FlagValues, arguments: list[str]) -> int:
    if arguments:
        raise InputError(f"export takes only flags, not {arguments[0]!r}. Use --model=PATH.")
    output_dir = Path(flag_values.output_dir).expanduser()
    find_model(flag_values.model)
    check_export_dir(output_dir)
    start_tensorflow()
    api.export(output_dir, model=flag_values.model)
    _logger.info("%s: SavedModel written", output_dir)
    return 0

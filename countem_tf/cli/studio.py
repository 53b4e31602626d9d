"""usage: countem studio FOLDER

Opens the folder's recordings in your browser. Correct their notes by ear, teach a model with the
corrections, and download MIDI and sheet music. It runs on this computer alone, until Ctrl-C.
"""

import logging
from functools import partial
from pathlib import Path

from absl import flags

from countem_tf.adapt.settings import TrainSettings
from countem_tf.cli.common_flags import define_flag
from countem_tf.errors import InputError


def define_flags(flag_values: flags.FlagValues) -> None:
    define = partial(define_flag, flag_values)
    text = "A .keras file or a run folder to start from. Default: the bundled model."
    define("model", None, text)
    define("steps", TrainSettings.steps, "Training steps of each lesson.", lower_bound=1)
    text = "The port to listen on. Default: a free one."
    define("port", None, text, int, lower_bound=0, upper_bound=65535)
    define("browser", True, "Open the studio in your browser. Its address is printed anyway.")


def run(flag_values: flags.FlagValues, arguments: list[str]) -> int:
    if len(arguments) != 1 or not arguments[0]:
        raise InputError(
            "studio takes one folder, which may be new: countem studio FOLDER. Put a name with "
            "spaces in quotes."
        )
    from countem_tf.api.workspace.folder import Workspace
    from countem_tf.studio.server import serve

    # The pages say what the other commands print.
    logging.getLogger("countem_tf").setLevel(logging.ERROR)
    workspace = Workspace.open(Path(arguments[0]).expanduser(), flag_values.model)
    serve(workspace, flag_values.steps, flag_values.port, opens_browser=flag_values.browser)
    return 0

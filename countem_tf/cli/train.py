"""usage: countem train FOLDER

Teaches a model your instrument. FOLDER holds each recording beside a score, a table of counts or
corrections of the same name. The results go to runs/NAME. The same command resumes a run that
stopped, and begins anew if the corrections have changed.
"""

import logging
import os
import sys
from typing import TYPE_CHECKING

from absl import flags

from countem_tf.adapt.settings import TrainSettings
from countem_tf.cli.common_flags import define_settings_flags, read_settings, take_folder
from countem_tf.labeling.settings import LabelSettings
from countem_tf.system.file_tree import command_line
from countem_tf.training.workers import WorkerLostError, Workers

if TYPE_CHECKING:
    from countem_tf.api.training import TrainResult

COMMON_FLAGS = {
    "What to learn from": ("init", "unscored", "parts", "tuning_cents", "check_scores"),
    "Results": ("run_dir", "eval_dir"),
    "How long": ("steps",),
}
_logger = logging.getLogger(__name__)


def define_flags(flag_values: flags.FlagValues) -> None:
    define_settings_flags(TrainSettings, flag_values)
    define_settings_flags(LabelSettings, flag_values)


def run(flag_values: flags.FlagValues, arguments: list[str]) -> int:
    take_folder(flag_values, arguments)
    labels = read_settings(LabelSettings, flag_values)
    settings = read_settings(TrainSettings, flag_values, labels=labels)
    workers = Workers.from_environment()
    from countem_tf.api.training import train

    try:
        result = train(settings)
    except WorkerLostError:
        if sys.platform == "win32":  # where a process cannot replace itself
            raise
        _logger.warning("another worker has stopped; starting again to wait for it")
        sys.stdout.flush()
        os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])
    if workers.is_chief:
        print(f"\n{result}\n\n{_next_steps(result)}")
    return 0


def _next_steps(result: "TrainResult") -> str:
    """Where the results are. The last line is a command that can be run as it stands."""
    folder = result.model_path.parent
    report = folder / "report.html"
    curves = command_line(["tensorboard", "--logdir", str(folder / "tensorboard")])
    use = command_line(["countem", "transcribe", str(result.example), f"--model={folder}"])
    return (
        f"model:   {result.model_path}\n"
        + f"report:  {report}\n" * report.exists()
        + f"curves:  {curves}\n\nTo use the model:\n{use}"
    )

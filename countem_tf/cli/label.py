"""usage: countem label FOLDER [--model=M] [--parts=A,B] [--output_dir=O] [--references=R] [--beats]

Aligns each score to its recording, with no training. Writes NAME.mid in the recording's time,
NAME.png, and verdicts.csv, which says how well each score fits and what was corrected.
A bad pair is named and the rest are finished.
"""

import inspect
from functools import partial

from absl import flags

from countem_tf.alignment.verdicts import Finding
from countem_tf.api.labels import label
from countem_tf.cli.common_flags import (
    MODEL_HELP,
    OVERWRITE_HELP,
    define_dataset_flags,
    define_flag,
    define_settings_flags,
    read_settings,
    take_folder,
)
from countem_tf.errors import InputError
from countem_tf.labeling.settings import LabelSettings

COMMON_FLAGS = {
    "Listening": ("model", "parts", "tuning_cents", "sound", "check_scores"),
    "Results": ("output_dir", "separate", "beats", "page", "picture", "references", "overwrite"),
}
_DEFAULTS = {name: given.default for name, given in inspect.signature(label).parameters.items()}


def define_flags(flag_values: flags.FlagValues) -> None:
    define = partial(define_flag, flag_values)
    define("model", None, MODEL_HELP)
    define("data_dir", None, "The recordings and their scores.")
    define_dataset_flags(flag_values, _DEFAULTS["split"])
    define("output_dir", _DEFAULTS["output_dir"], "Where the outputs go.")
    define("references", None, "A folder of true notes, NAME.tsv or NAME.mid, to compare with.")
    define("separate", False, "Give each part its own MIDI track, with its name and program.")
    define("picture", _DEFAULTS["picture"], "Draw a piano roll, NAME.png.")
    define("page", _DEFAULTS["page"], "Write NAME.html, to see and hear where the score differs.")
    define("beats", False, "Write NAME.beats, and give NAME.mid the score's bars, metre and key.")
    define("overwrite", False, OVERWRITE_HELP)
    define("seed", LabelSettings.seed, "Seeds --histogram_noise.")
    # The distance only compares one pass of training with the next.
    define_settings_flags(LabelSettings, flag_values, but="distance")


def run(flag_values: flags.FlagValues, arguments: list[str]) -> int:
    take_folder(flag_values, arguments)
    if not flag_values.data_dir:
        raise InputError("--data_dir is missing. Name the folder: countem label FOLDER")
    settings = read_settings(LabelSettings, flag_values)
    given = {name: getattr(flag_values, name) for name in _DEFAULTS if name in flag_values}
    result = label(**given, settings=settings)
    if result.report:
        print(result.report)
    return int(
        not result.notes or any(Finding.ERROR in v.findings for v in result.verdicts.values())
    )

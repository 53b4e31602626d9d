"""usage: countem evaluate FOLDER [--dataset=NAME] [--split=S] [--model=M]
       countem evaluate --estimates=E --references=R

Prints note precision, recall and F (onsets within 50 ms), F with offsets, F-histogram, frame F and
F with velocity for each track, and their mean. References must be aligned to the recordings.
With --beats, or for .beats files, it prints beat and downbeat F (within 70 ms) instead.
"""

import json
from functools import partial
from pathlib import Path
from typing import Any

from absl import flags

from countem_tf.api.beat_evaluation import evaluate_beats, names_beats
from countem_tf.api.evaluation import DEFAULT_SPLIT, evaluate
from countem_tf.cli.common_flags import MODEL_HELP, define_dataset_flags, define_flag, take_folder
from countem_tf.errors import InputError
from countem_tf.inference import options
from countem_tf.report.outputs import check_writable
from countem_tf.system import atomic

_MODEL_FLAGS = ("model", "dataset", "data_dir", "split", "onset_threshold", "tuning_cents", "sound")
# absl passes "true" for a bare --json.
_TO_STDOUT = ("-", "true")
_MAX_REPORT_BYTES = 1 << 26


def define_flags(flag_values: flags.FlagValues) -> None:
    define = partial(define_flag, flag_values)
    define("model", None, MODEL_HELP)
    define("data_dir", None, "Recordings with aligned references.")
    define_dataset_flags(flag_values, DEFAULT_SPLIT)
    define("onset_threshold", None, options.THRESHOLD_HELP, float)
    define("tuning_cents", None, options.TUNING_HELP, float)
    define("sound", None, options.SOUND_HELP)
    define("estimates", None, "A finished transcription, or a folder of them.")
    define("references", None, "Its reference, or a folder of them.")
    define("beats", False, "Measure beats and downbeats, against NAME.beats.")
    text = "--json=PATH also writes JSON there; a bare --json prints it instead of the table."
    parser: Any = flags.ArgumentParser()
    flag = flags.Flag(parser, flags.ArgumentSerializer(), "json", None, text, boolean=True)
    flags.DEFINE_flag(flag, flag_values)


def run(flag_values: flags.FlagValues, arguments: list[str]) -> int:
    target = None if flag_values.json == "false" else flag_values.json
    has_input = flag_values.data_dir or flag_values.estimates or len(arguments) > 1
    if target == "true" and arguments and has_input:
        *arguments, target = sorted(arguments, key=lambda x: not Path(x).is_dir())  # --json PATH
    take_folder(flag_values, arguments)
    json_path = Path(target).expanduser() if target and target not in _TO_STDOUT else None
    if json_path:
        _check_report_path(json_path)

    given = {name: getattr(flag_values, name) for name in _MODEL_FLAGS if flag_values[name].present}
    sides = {"estimates": flag_values.estimates, "references": flag_values.references}
    report: Any
    if flag_values.beats or any(map(names_beats, sides.values())):
        if unfit := given.keys() & {"dataset", "split"}:
            raise InputError(f"--{min(unfit)} does not go with --beats. Name the folder itself.")
        report = evaluate_beats(**given, **sides)
    elif given and not (flag_values.estimates is None and flag_values.references is None):
        raise InputError(f"--{min(given)} does not go with --estimates or --references. Drop one.")
    else:
        report = evaluate(**given, **sides)
    print(report.to_json() if target in _TO_STDOUT else report, flush=True)
    if json_path:
        atomic.write_text(json_path, report.to_json() + "\n")
    return 0


def _check_report_path(path: Path) -> None:
    """Refuses to replace anything but an empty file or an earlier report."""
    check_writable(path.parent, "--json path")
    try:
        if not path.exists():
            return
        if path.is_file() and path.stat().st_size < _MAX_REPORT_BYTES:
            content = path.read_bytes()
            if not content or set(json.loads(content)) == {"tracks", "mean"}:
                return
    except (OSError, ValueError, TypeError):
        pass
    raise InputError(f"--json={path}: exists and is not an earlier report. Choose another path.")

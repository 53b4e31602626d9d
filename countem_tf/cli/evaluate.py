"""usage: countem evaluate --data_dir=D [--dataset=NAME] [--split=S] [--model=M]
       countem evaluate --estimates=E --references=R

Prints note precision, recall and F (onsets within 50 ms), F with offsets, and F-histogram for each
track, and their mean. References must be aligned to the recordings.
"""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from absl import flags

from countem_tf import api, atomic
from countem_tf.cli.startup import start_tensorflow
from countem_tf.datasets.registry import DATASETS, SPLITS, load_tracks
from countem_tf.errors import InputError
from countem_tf.inference import options
from countem_tf.inference.outputs import check_writable
from countem_tf.models.storage import find_model, load_model

if TYPE_CHECKING:
    from countem_tf.evaluation.metrics import Metrics

_MODEL_FLAGS = ("model", "dataset", "data_dir", "split", "onset_threshold")
# absl passes "true" for a bare --json.
_TO_STDOUT = ("-", "true")
_MAX_REPORT_BYTES = 1 << 26


def define_flags(flag_values: flags.FlagValues) -> None:
    own: dict[str, Any] = {"flag_values": flag_values}
    flags.DEFINE_string(
        "model", None, "A .keras file or a run folder. Default: the bundled model.", **own
    )
    flags.DEFINE_enum(
        "dataset", api.DEFAULT_DATASET, DATASETS, "How --data_dir is laid out.", **own
    )
    flags.DEFINE_string("data_dir", None, "Recordings with aligned references.", **own)
    flags.DEFINE_enum(
        "split", api.DEFAULT_SPLIT, SPLITS, "Which part, if the dataset has parts.", **own
    )
    flags.DEFINE_float("onset_threshold", None, options.THRESHOLD_HELP, **own)
    flags.DEFINE_string("estimates", None, "A finished transcription, or a folder of them.", **own)
    flags.DEFINE_string("references", None, "Its reference, or a folder of them.", **own)
    json_help = "--json=PATH also writes JSON there; a bare --json prints it instead of the table."
    flags.DEFINE_flag(
        flags.Flag(
            flags.ArgumentParser(),
            flags.ArgumentSerializer(),
            "json",
            None,
            json_help,
            boolean=True,
        ),
        **own,
    )


def run(flag_values: flags.FlagValues, arguments: list[str]) -> int:
    target = None if flag_values.json == "false" else flag_values.json
    if target == "true" and len(arguments) == 1:
        target, arguments = arguments[0], []  # --json PATH
    if arguments:
        raise InputError(f"evaluate takes only flags, not {arguments[0]!r}. See --help.")
    json_path = Path(target).expanduser() if target and target not in _TO_STDOUT else None
    if json_path:
        _check_report_path(json_path)

    if flag_values.estimates is None and flag_values.references is None:
        scores = _score_model(flag_values)
    else:
        scores = _score_files(flag_values)

    from countem_tf.evaluation.report import format_json, format_table

    print(format_json(scores) if target in _TO_STDOUT else format_table(scores), flush=True)
    if json_path:
        atomic.write_text(json_path, format_json(scores) + "\n")
    return 0


def _score_model(flag_values: flags.FlagValues) -> dict[str, "Metrics"]:
    if not flag_values.data_dir:
        raise InputError("evaluate needs --data_dir, or else --estimates and --references.")
    options.check_onset_threshold(flag_values.onset_threshold)
    find_model(flag_values.model)
    tracks = load_tracks(flag_values.dataset, Path(flag_values.data_dir), flag_values.split)

    from countem_tf.evaluation.tracks import read_examples, score_model

    examples = read_examples(tracks)
    start_tensorflow()
    return score_model(load_model(flag_values.model), examples, flag_values.onset_threshold)


def _score_files(flag_values: flags.FlagValues) -> dict[str, "Metrics"]:
    for name in _MODEL_FLAGS:
        if flag_values[name].present:
            raise InputError(f"--{name} does not go with --estimates or --references. Drop one.")
    return api.evaluate(estimates=flag_values.estimates, references=flag_values.references).tracks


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

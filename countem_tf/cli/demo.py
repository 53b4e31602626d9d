"""usage: countem demo [--output_dir=FOLDER]

Generates recordings of a carillon, which the bundled model has never heard, adapts the model to
them from note counts alone, and transcribes other pieces before and after.
"""

import logging
from functools import partial
from pathlib import Path

from absl import flags

from countem_tf.cli import train, transcribe
from countem_tf.cli.common_flags import define_flag
from countem_tf.cli.main import parse_flags
from countem_tf.errors import InputError
from countem_tf.system.atomic import write_text

_NOTICE_FILE = "README.txt"
_NOTICE = (
    "These recordings are generated: random pieces on a synthetic carillon, a timbre that "
    "pre-training never heard. train/ has only how often each note is played; test/ has other "
    "pieces with their true notes, which are only measured against."
)
_logger = logging.getLogger(__name__)


def define_flags(flag_values: flags.FlagValues) -> None:
    define = partial(define_flag, flag_values)
    define("output_dir", "runs/demo", "A new folder for everything.")
    define("steps", 480, "Training steps in all.", lower_bound=5)
    define("pieces", 16, "Training pieces of 30 s.", lower_bound=1, upper_bound=999)


def run(flag_values: flags.FlagValues, arguments: list[str]) -> int:
    if arguments:
        raise InputError(f"{arguments[0]}: demo takes only flags, as --name=value.")
    folder = Path(flag_values.output_dir).expanduser()
    _generate(folder, flag_values.pieces)
    test_dir, run_dir = folder / "test", folder / "run"
    before, after = folder / "midi-before", folder / "midi-after"

    transcribe.run(*parse_flags("transcribe", [f"--output_dir={before}", "--", str(test_dir)]))
    words = [f"--data_dir={folder / 'train'}", f"--eval_dir={test_dir}"]
    train.run(
        *parse_flags("train", [*words, f"--run_dir={run_dir}", f"--steps={flag_values.steps}"])
    )
    words = [f"--model={run_dir}", f"--output_dir={after}", "--picture", "--", str(test_dir)]
    status = transcribe.run(*parse_flags("transcribe", words))
    print(f"MIDI files:  {before} and {after}\nThe figures above are from generated recordings.")
    return status


def _generate(folder: Path, pieces: int) -> None:
    from countem_tf.synthesis.carillon import write_carillon_set

    notice = folder / _NOTICE_FILE
    is_ours = notice.is_file() and notice.read_bytes().startswith(_NOTICE[:30].encode())
    if not is_ours and any(folder.glob("[!.]*")):
        raise InputError(f"--output_dir={folder} holds other files. Give a new folder.")
    write_text(notice, f"{_NOTICE}\n")
    _logger.info("%s", _NOTICE)
    write_carillon_set(folder / "train", pieces=pieces, seconds=30, seed=1, counts_only=True)
    write_carillon_set(
        folder / "test", pieces=1 + pieces // 4, seconds=30, seed=2, counts_only=False
    )

"""usage: countem demo [--duet] [--output_dir=FOLDER]

Generates recordings of a carillon, which the bundled model has never heard, adapts the model to
them from note counts alone, and transcribes other pieces before and after. With --duet it learns
instead, from unaligned scores, which of two players plays each note.
"""

import logging
from functools import partial
from pathlib import Path
from typing import Any

from absl import flags

from countem_tf.cli import evaluate, train, transcribe
from countem_tf.cli.common_flags import define_flag
from countem_tf.cli.main import parse_flags
from countem_tf.errors import InputError
from countem_tf.system.atomic import write_text

_NOTICE_FILE = "README.txt"
_NOTICE = "These recordings are generated: random pieces"
_CARILLON = (
    "on a synthetic carillon, a timbre that pre-training never heard. train/ has only how often "
    "each note is played"
)
_DUET = "for two synthetic instruments of one range. train/ has their scores, at another tempo"
_TEST = "test/ has other pieces with their true notes, which are only measured against."
_logger = logging.getLogger(__name__)


def define_flags(flag_values: flags.FlagValues) -> None:
    define = partial(define_flag, flag_values)
    define("duet", False, "Learn who plays what in a duet.")
    define("output_dir", None, "A new folder for everything; runs/demo or runs/duet by default.")
    define("steps", 480, "Training steps in all.", lower_bound=5)
    text = "Training pieces of 30 s; 16 by default, or 8 of the duet."
    define("pieces", None, text, int, lower_bound=1, upper_bound=999)


def run(flag_values: flags.FlagValues, arguments: list[str]) -> int:
    if arguments:
        raise InputError(f"{arguments[0]}: demo takes only flags, as --name=value.")
    is_duet = flag_values.duet
    folder = Path(flag_values.output_dir or f"runs/{'duet' if is_duet else 'demo'}").expanduser()
    _generate(folder, flag_values.pieces or (8 if is_duet else 16), is_duet)
    test_dir, run_dir = folder / "test", folder / "run"
    before, after = folder / "midi-before", folder / "midi-after"

    transcribe.run(*parse_flags("transcribe", [f"--output_dir={before}", "--", str(test_dir)]))
    words = [f"--data_dir={folder / 'train'}", f"--eval_dir={test_dir}"]
    train.run(
        *parse_flags("train", [*words, f"--run_dir={run_dir}", f"--steps={flag_values.steps}"])
    )
    words = [f"--model={run_dir}", f"--output_dir={after}", "--picture", *["--separate"] * is_duet]
    status = transcribe.run(*parse_flags("transcribe", [*words, "--", str(test_dir)]))
    if is_duet:
        evaluate.run(*parse_flags("evaluate", [f"--estimates={after}", f"--references={test_dir}"]))
    print(f"MIDI files:  {before} and {after}\nThe figures above are from generated recordings.")
    return status


def _generate(folder: Path, pieces: int, is_duet: bool) -> None:
    from countem_tf.synthesis.carillon import write_carillon_set
    from countem_tf.synthesis.duet import write_duet_set

    notice, text = folder / _NOTICE_FILE, f"{_NOTICE} {_DUET if is_duet else _CARILLON}; {_TEST}"
    is_ours = notice.is_file() and notice.read_bytes().startswith(text[:60].encode())
    if not is_ours and any(folder.glob("[!.]*")):
        raise InputError(f"--output_dir={folder} holds other files. Give a new folder.")
    write_text(notice, f"{text}\n")
    _logger.info("%s", text)
    for seed, (name, count) in enumerate({"train": pieces, "test": 1 + pieces // 4}.items(), 1):
        sizes: dict[str, Any] = {"pieces": count, "seconds": 30, "seed": seed}
        if is_duet:
            write_duet_set(folder / name, **sizes, as_scores=name == "train")
        else:
            write_carillon_set(folder / name, **sizes, counts_only=name == "train")

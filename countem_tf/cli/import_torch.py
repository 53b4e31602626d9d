"""usage: countem import_torch CHECKPOINT --output=MODEL.keras

Converts a checkpoint of CountEM, NoteEM or Kong et al. into a model for --model and --init. The
architecture and its widths are read from the tensors. PyTorch is not needed, and nothing in the
file is run.
"""

import os
from functools import partial
from pathlib import Path

from absl import flags

from countem_tf.cli.common_flags import define_flag
from countem_tf.errors import InputError
from countem_tf.system.runtime import start_tensorflow


def define_flags(flag_values: flags.FlagValues) -> None:
    define = partial(define_flag, flag_values)
    define("output", None, "The .keras file to write.")
    define("overwrite", False, "Replace an existing --output.")
    text = (
        "The HOP_LENGTH that an Onsets and Frames model was trained with, if it was changed from "
        "the published code's. A checkpoint does not record it."
    )
    define("hop_samples", None, text, int, lower_bound=16, upper_bound=2048)
    text = "The General MIDI programs of its instrument outputs, in order, as 0,68,70."
    define("programs", [], text, tuple[str, ...])


def run(flag_values: flags.FlagValues, arguments: list[str]) -> int:
    if len(arguments) != 1:
        raise InputError(
            f"import_torch takes one checkpoint, not {len(arguments)}: "
            "countem import_torch CHECKPOINT --output=MODEL.keras"
        )
    checkpoint = Path(arguments[0]).expanduser()
    output = _check_output(flag_values.output, checkpoint, overwrite=flag_values.overwrite)

    if wrong := [x for x in flag_values.programs if not (x.isdecimal() and int(x) < 128)]:
        raise InputError(f"--programs has {wrong[0]!r}. Give General MIDI programs, from 0 to 127.")

    from countem_tf.models.torch_import.checkpoint import read_checkpoint

    tensors = read_checkpoint(checkpoint)
    start_tensorflow()

    from countem_tf.models.storage import save_model
    from countem_tf.models.torch_import.convert import tensors_to_model

    model = tensors_to_model(
        checkpoint, tensors, flag_values.hop_samples, [*map(int, flag_values.programs)]
    )
    save_model(model, output)
    print(
        f"{output}: {type(model).__name__}, {model.count_params():,} weights, "
        f"a frame every {model.hop_samples} samples"
    )
    if model.parts:
        print(f"its parts: {', '.join(model.parts)}")
    return 0


def _check_output(value: str | None, checkpoint: Path, *, overwrite: bool) -> Path:
    if not value:
        raise InputError("--output is missing. Name the file to write: --output=MODEL.keras")
    output = Path(value).expanduser()
    # Unlike Path's, these never raise, whatever the name or the permissions.
    if os.path.realpath(output) == os.path.realpath(checkpoint):
        raise InputError(f"--output={output} is the checkpoint itself. Choose another name.")
    if output.suffix != ".keras" or os.path.isdir(output):  # noqa: PTH112
        raise InputError(f"--output={output} is no .keras file. Give a name that ends in .keras.")
    if os.path.lexists(output) and not overwrite:
        raise InputError(f"--output={output} exists. Choose another name, or add --overwrite.")
    return output

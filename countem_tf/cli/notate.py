"""usage: countem notate FILE_OR_FOLDER... [--meter=3/4] [--key=G] [--page] [--output_dir=D]

For each recording or played MIDI file, writes NAME.musicxml to read and edit, NAME.mid with a tempo
map for a DAW, and NAME.beats. It prints the metre, tempo and key that it chose.
"""

import inspect
from functools import partial

from absl import flags

from countem_tf.api.notation import notate_to_folder
from countem_tf.cli.common_flags import MODEL_HELP, OVERWRITE_HELP, define_flag
from countem_tf.errors import InputError
from countem_tf.inference import options
from countem_tf.notation.choices import Choices

_SHAPING = ("monophonic", "lowest_pitch", "highest_pitch", "min_note_seconds", "parts")
_HEARING = ("model", "onset_threshold", "tuning_cents", "sound", *_SHAPING)


def define_flags(flag_values: flags.FlagValues) -> None:
    define = partial(define_flag, flag_values)
    define("output_dir", "sheets", "Where the outputs go.")
    define("page", False, "Also write NAME.html, to print, or to follow as the recording plays.")
    define("meter", None, "The time signature, such as 3/4 or 6/8.")
    define("tempo", None, "Roughly the beats a minute, to settle half or double time.", float)
    define("key", None, "The key, such as G, Bb or F#m.")
    define("instrument", None, "keyboard for two staves; guitar, or line, for one.")
    text = "Beats that you tapped or another tool found: a time a row, and any place in the bar."
    define("beats_file", None, text)
    define("overwrite", False, OVERWRITE_HELP)
    define("model", None, MODEL_HELP)
    define("onset_threshold", None, options.THRESHOLD_HELP, float)
    define("tuning_cents", None, options.TUNING_HELP, float)
    define("sound", None, options.SOUND_HELP)
    define("parts", [], options.PARTS_HELP, tuple[str, ...])
    define("monophonic", False, "Hear one note at a time, as for a voice or a wind instrument.")
    define("lowest_pitch", None, "Hear no lower notes. A name such as E2, or a MIDI number.")
    define("highest_pitch", None, "Hear no higher notes.")
    define("min_note_seconds", 0.0, "Hear no shorter notes.")


def run(flag_values: flags.FlagValues, arguments: list[str]) -> int:
    if not arguments or "" in arguments:
        raise InputError("notate needs recordings or MIDI files: countem notate FILE_OR_FOLDER...")
    given = flag_values.flag_values_dict()
    choices = Choices.of(**{name: given[name] for name in inspect.signature(Choices.of).parameters})
    options.check_onset_threshold(flag_values.onset_threshold)
    options.check_tuning_cents(flag_values.tuning_cents)
    options.NoteOptions.of(**{name: given[name] for name in _SHAPING})
    others = {name: given[name] for name in ("page", "overwrite", *_HEARING)}
    return int(not notate_to_folder(arguments, flag_values.output_dir, choices, **others))

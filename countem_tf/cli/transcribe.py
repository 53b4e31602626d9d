"""usage: countem transcribe FILE_OR_FOLDER... [--model=M] [--output_dir=D]

Writes NAME.mid for each recording (WAV, FLAC, MP3, M4A, Ogg, a video, ...). Folders are searched at
any depth, and their sub-folders are kept. A bad file is named and the rest are finished.
"""

import inspect
from functools import partial

from absl import flags

from countem_tf.api.transcription import transcribe_to_folder
from countem_tf.cli.common_flags import MODEL_HELP, OVERWRITE_HELP, define_flag
from countem_tf.errors import InputError
from countem_tf.inference import options
from countem_tf.scores.write import check_midi_options, write_midi


def define_flags(flag_values: flags.FlagValues) -> None:
    define = partial(define_flag, flag_values)
    midi = inspect.signature(write_midi).parameters
    define("model", None, MODEL_HELP)
    define("output_dir", "transcriptions", "Where the outputs go.")
    define("csv", False, "Also write the notes as NAME.csv.")
    define("picture", False, "Also draw a piano roll, NAME.png.")
    define("page", False, "Also write NAME.html, to see and hear the notes with the recording.")
    text = "The General MIDI instrument, counted from 0: 0 piano, 24 guitar, 40 violin."
    define("program", midi["program"].default, text)
    text = "Beats a minute. It places the bar lines; the notes keep their times."
    define("tempo", midi["tempo_bpm"].default, text)
    define("onset_threshold", None, options.THRESHOLD_HELP, float)
    define("tuning_cents", None, options.TUNING_HELP, float)
    define("sound", None, options.SOUND_HELP)
    define("separate", False, options.SEPARATE_HELP)
    define("parts", [], options.PARTS_HELP, tuple[str, ...])
    define("bends", False, "Write slides and vibrato as pitch bends, and add cents to the CSV.")
    define("pedal", False, "Write a piano's sustain pedal too, as controller 64.")
    define("monophonic", False, "Keep one note at a time, as for a voice or a wind instrument.")
    define("lowest_pitch", None, "Leave out lower notes. A name such as E2, or a MIDI number.")
    define("highest_pitch", None, "Leave out higher notes.")
    define("min_note_seconds", 0.0, "Leave out shorter notes.")
    define("overwrite", False, OVERWRITE_HELP)


def run(flag_values: flags.FlagValues, arguments: list[str]) -> int:
    if not arguments or "" in arguments:
        raise InputError("transcribe needs recordings: countem transcribe FILE_OR_FOLDER...")
    midi = {"program": flag_values.program, "tempo_bpm": flag_values.tempo}
    check_midi_options(**midi)
    suffixes = [".mid", *[".csv"] * flag_values.csv, *[".png"] * flag_values.picture]
    suffixes += [".html"] * flag_values.page
    names = ("model", "onset_threshold", "tuning_cents", "sound", "overwrite")
    given = {name: getattr(flag_values, name) for name in names}
    shaping = inspect.signature(options.NoteOptions.of).parameters
    given["options"] = options.NoteOptions.of(
        **{name: getattr(flag_values, name) for name in shaping}
    )
    return int(
        not transcribe_to_folder(arguments, flag_values.output_dir, suffixes, **given, **midi)
    )

"""usage: countem transcribe FILE_OR_FOLDER... [--model=M] [--output_dir=D]

Writes NAME.mid for each recording (WAV, FLAC, MP3, Ogg, Opus). Folders are searched at any depth,
and their sub-folders are kept. A bad file is named and the rest are finished.
"""

import inspect
import logging
from pathlib import Path
from typing import Any

from absl import flags

from countem_tf.activations import Activations
from countem_tf.atomic import atomic_path
from countem_tf.audio import check_audio, find_audio
from countem_tf.cli.startup import start_tensorflow
from countem_tf.errors import InputError
from countem_tf.inference import options
from countem_tf.inference.outputs import OutputFolder
from countem_tf.models.storage import find_model, load_model
from countem_tf.notes import Notes
from countem_tf.scores.write import MAX_TEMPO_BPM, MIN_TEMPO_BPM, write_midi, write_note_table

# From here up, the recording is as likely to be flat of the next semitone.
_DOUBTFUL_SEMITONES = 0.45
_logger = logging.getLogger(__name__)


def define_flags(flag_values: flags.FlagValues) -> None:
    own: dict[str, Any] = {"flag_values": flag_values}
    midi = inspect.signature(write_midi).parameters
    flags.DEFINE_string(
        "model", None, "A .keras file or a run folder. Default: the bundled model.", **own
    )
    flags.DEFINE_string("output_dir", "transcriptions", "Where the outputs go.", **own)
    flags.DEFINE_bool("csv", False, "Also write the notes as NAME.csv.", **own)
    flags.DEFINE_bool("picture", False, "Also draw a piano roll, NAME.png.", **own)
    flags.DEFINE_integer(
        "program",
        midi["program"].default,
        "The General MIDI instrument, counted from 0: 0 piano, 24 guitar, 40 violin.",
        lower_bound=0,
        upper_bound=127,
        **own,
    )
    flags.DEFINE_float(
        "tempo",
        midi["tempo_bpm"].default,
        "Beats a minute. It places the bar lines; the notes keep their times.",
        **own,
    )
    flags.DEFINE_float("onset_threshold", None, options.THRESHOLD_HELP, **own)
    flags.DEFINE_float(
        "tuning_cents",
        None,
        "How far the recordings lie above A440; -101 is A415. Default: estimated for each.",
        **own,
    )
    flags.DEFINE_bool(
        "overwrite",
        False,
        "Also replace outputs that were edited or made otherwise. Inputs, and a score beside its "
        "recording, are never replaced.",
        **own,
    )


def run(flag_values: flags.FlagValues, arguments: list[str]) -> int:
    _check_flags(flag_values, arguments)
    recordings = find_audio(arguments)
    folder = OutputFolder(
        Path(flag_values.output_dir).expanduser(), recordings, overwrite=flag_values.overwrite
    )
    suffixes = [".mid", *[".csv"] * flag_values.csv, *[".png"] * flag_values.picture]
    ready = []
    for path in recordings.values():
        try:
            check_audio(path)
            for suffix in suffixes:
                folder.claim(path, suffix)
            ready.append(path)
        except InputError as error:
            _logger.error("%s", error)
    num_done = _transcribe(ready, folder, suffixes, flag_values) if ready else 0
    if num_done < len(recordings) and len(recordings) > 1:
        _logger.info("%d of %d recordings were transcribed.", num_done, len(recordings))
    return int(num_done < len(recordings))


def _check_flags(flag_values: flags.FlagValues, arguments: list[str]) -> None:
    if not arguments or "" in arguments:
        raise InputError("transcribe needs recordings: countem transcribe FILE_OR_FOLDER...")
    if not MIN_TEMPO_BPM <= flag_values.tempo <= MAX_TEMPO_BPM:
        raise InputError(
            f"--tempo={flag_values.tempo:g} is out of range. "
            f"Give {MIN_TEMPO_BPM:g} to {MAX_TEMPO_BPM:g}."
        )
    options.check_onset_threshold(flag_values.onset_threshold)
    options.check_tuning_cents(flag_values.tuning_cents)
    find_model(flag_values.model)


def _transcribe(
    paths: list[Path], folder: OutputFolder, suffixes: list[str], flag_values: flags.FlagValues
) -> int:
    """Returns how many recordings got all their outputs."""
    start_tensorflow()
    from countem_tf.inference.decode import decode_notes
    from countem_tf.inference.files import predict_files
    from countem_tf.inference.predict import Predictor

    model = load_model(flag_values.model)
    results = predict_files(Predictor(model, tuning_cents=flag_values.tuning_cents), paths)
    num_done = 0
    for number, (path, heard) in enumerate(zip(paths, results, strict=True), start=1):
        try:
            if isinstance(heard, InputError):
                raise heard
            notes = decode_notes(model, heard, flag_values.onset_threshold)
            # Claimed again, since the user may have saved a file there in the meantime.
            outputs = [folder.claim(path, suffix) for suffix in suffixes]
            for output in outputs:
                _write(output, notes, heard, flag_values)
                folder.record(path, output)
        except InputError as error:
            _logger.error("%s", error)
            continue
        num_done += 1
        _logger.info("[%d/%d] %s: %d notes", number, len(paths), outputs[0], len(notes))
        if not len(notes):
            _logger.warning(
                "%s: no notes were heard. If it has any, lower --onset_threshold.", path
            )
        elif flag_values.tuning_cents is None and heard.tuning_semitones > _DOUBTFUL_SEMITONES:
            cents = round(100 * heard.tuning_semitones)
            _logger.warning(
                "%s: was taken to be %d cents sharp. If its notes are a semitone too low, give "
                "--tuning_cents=%d.",
                path,
                cents,
                cents - 100,
            )
    return num_done


def _write(path: Path, notes: Notes, heard: Activations, flag_values: flags.FlagValues) -> None:
    if path.suffix == ".mid":
        write_midi(path, notes, program=flag_values.program, tempo_bpm=flag_values.tempo)
    elif path.suffix == ".csv":
        write_note_table(path, notes)
    else:
        from countem_tf.inference.picture import piano_roll_png

        with atomic_path(path) as partial:
            partial.write_bytes(piano_roll_png(notes, heard, title=path.stem))

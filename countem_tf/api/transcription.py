"""Recordings to activations, to notes, and to files."""

import logging
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, TypeAlias, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from countem_tf.api.models import ModelLike, PathLike, to_model
from countem_tf.audio import find_audio
from countem_tf.audio.choice import parse_sound
from countem_tf.audio.early import read_meanwhile
from countem_tf.audio.given import is_one_file, to_recordings
from countem_tf.errors import InputError
from countem_tf.inference.activations import Activations
from countem_tf.inference.options import NoteOptions, check_onset_threshold, check_tuning_cents
from countem_tf.inference.selection import select_notes
from countem_tf.notes import Notes
from countem_tf.report.files import write_outputs
from countem_tf.report.outputs import OutputFolder

if TYPE_CHECKING:
    from countem_tf.inference.predict import Predictor
    from countem_tf.models.contract import Transcriber

#: A path, a file's bytes, or a file that is open for reading bytes.
AudioFile: TypeAlias = PathLike | bytes | IO[bytes]

# A recording this far from A440 may be nearer the next semitone than its written notes.
_DOUBTFUL_CENTS = 40
_logger = logging.getLogger(__name__)


class NoteKeywords(TypedDict, total=False):
    """The options of `transcribe` that shape its notes."""

    bends: bool
    monophonic: bool
    lowest_pitch: int | str | None
    highest_pitch: int | str | None
    min_note_seconds: float | None
    separate: bool
    parts: str | Iterable[str]
    pedal: bool


class _Keywords(NoteKeywords, total=False):
    model: ModelLike
    onset_threshold: float | None
    tuning_cents: float | None
    sound: str | None


@overload
def transcribe(audio: AudioFile, **options: Unpack[_Keywords]) -> Notes: ...  # type: ignore[overload-overlap]
@overload
def transcribe(audio: Iterable[AudioFile], **options: Unpack[_Keywords]) -> list[Notes]: ...
@overload
def transcribe(audio: ArrayLike, rate_hz: float, **options: Unpack[_Keywords]) -> Notes: ...
def transcribe(
    audio: Any,
    rate_hz: float | None = None,
    *,
    model: ModelLike = None,
    onset_threshold: float | None = None,
    tuning_cents: float | None = None,
    sound: str | None = None,
    **options: Unpack[NoteKeywords],
) -> Notes | list[Notes]:
    """The notes of an audio file, of each of several files, or of an array with its `rate_hz`.

    A file is a path, its bytes or an open file.
    An array is `[samples]`, `[samples, channels]` or `[channels, samples]`, float or PCM.
    `tuning_cents` is how far the music lies above A440; by default it is followed.
    `sound` chooses channels or a sound track, as `"left"`, `"channel3"` or `"track2,right"`.

    `lowest_pitch`, `highest_pitch` (MIDI numbers or names) and `min_note_seconds` leave notes out,
    and `monophonic` keeps one at a time. With `bends` the notes have their `cents` and `bends`.
    With `separate` they have their `part`, and `parts` keeps only those named. With `pedal`
    they have `pedal_s`, `[presses, 2]`: when the sustain pedal goes down and up.
    """
    check_onset_threshold(onset_threshold)
    if unknown := sorted(options.keys() - NoteKeywords.__optional_keys__):
        raise InputError(f"transcribe has no option {unknown[0]}. See help(transcribe).")
    chosen = NoteOptions.of(**options)
    loaded, predictions = _predict_each(audio, rate_hz, model, tuning_cents, sound, chosen)
    notes = [
        _to_notes(loaded, recording, activations, onset_threshold, tuning_cents, sound, chosen)
        for recording, activations in predictions
    ]
    return notes[0] if rate_hz or is_one_file(audio) else notes


def predict(
    audio: AudioFile | ArrayLike,
    rate_hz: float | None = None,
    *,
    model: ModelLike = None,
    tuning_cents: float | None = None,
    sound: str | None = None,
) -> Activations:
    """The activations that `transcribe` decodes, of one audio file or one array."""
    if rate_hz is None and not is_one_file(audio):
        raise InputError(
            "predict takes a path, bytes or an open file, or samples with their rate: "
            "predict(samples, 44100)."
        )
    return next(_predict_each(audio, rate_hz, model, tuning_cents, sound)[1])[1]


def transcribe_to_folder(
    paths: Iterable[PathLike],
    output_dir: PathLike,
    suffixes: list[str],
    *,
    model: ModelLike = None,
    onset_threshold: float | None = None,
    tuning_cents: float | None = None,
    sound: str | None = None,
    options: NoteOptions | None = None,
    overwrite: bool = False,
    **midi_options: Any,
) -> bool:
    """The `transcribe` command. Logs each bad recording, and returns whether all were done."""
    check_onset_threshold(onset_threshold)
    check_tuning_cents(tuning_cents)
    parse_sound(sound)
    recordings, options = find_audio(paths), options or NoteOptions.of()
    output_dir = Path(output_dir).expanduser()
    folder = OutputFolder(output_dir, recordings, suffixes, overwrite=overwrite, sound=sound)
    refused = folder.refusals()
    for refusal in refused.values():
        _logger.error("%s", refusal)
    ready, num_done = [path for name, path in recordings.items() if name not in refused], 0
    if not ready:
        return False
    with read_meanwhile(ready, sound) as audio:
        loaded = to_model(model)
        predictor = _predictor(loaded, tuning_cents, options)
    from countem_tf.inference.files import predict_files

    predictions = predict_files(predictor, audio, sound)
    for number, (path, activations) in enumerate(zip(ready, predictions, strict=True), start=1):
        try:
            if isinstance(activations, InputError):
                raise activations
            notes = _to_notes(
                loaded, path, activations, onset_threshold, tuning_cents, sound, options
            )
            outputs = write_outputs(
                folder, path, notes, activations, separate=options.separate, **midi_options
            )
        except InputError as error:
            _logger.error("%s", error)
            continue
        num_done += 1
        _logger.info("[%d/%d] %s: %d notes", number, len(ready), outputs[0], len(notes))
        cents = 100 * activations.tuning_semitones
        lowest, highest = activations.as_heard.range_cents
        if not len(notes):
            _logger.warning(
                "%s: no notes were heard. If it has any, lower --onset_threshold.", path
            )
        elif lowest < highest:
            _logger.info("%s: its tuning moves between %+d and %+d cents.", path, lowest, highest)
        elif tuning_cents is None and abs(cents) > _DOUBTFUL_CENTS:
            other = cents - math.copysign(100, cents)
            taken, wrong = ("sharp", "low") if cents > 0 else ("flat", "high")
            _logger.warning(
                f"{path}: was taken to be {abs(cents):.0f} cents {taken}. If its notes are a "
                f"semitone too {wrong}, give --tuning_cents={other:.0f}."
            )
    if num_done < len(recordings) > 1:
        _logger.info("%d of %d recordings were transcribed.", num_done, len(recordings))
    return num_done == len(recordings)


def _to_notes(
    model: "Transcriber",
    recording: Path | np.ndarray,
    activations: Activations,
    onset_threshold: float | None,
    tuning_cents: float | None,
    sound: str | None,
    options: NoteOptions,
) -> Notes:
    from countem_tf.inference.decode import decode_notes
    from countem_tf.inference.parts import keep_parts, separate
    from countem_tf.inference.pedal import decode_pedal

    notes = played = decode_notes(model, activations, onset_threshold)
    if model.parts and (options.needs_parts or options.pedal):
        played = keep_parts(model, separate(model, activations, notes), options)
    kept = select_notes(played if options.needs_parts else notes, activations, options)
    if options.pedal:
        kept = replace(kept, pedal_s=decode_pedal(activations, played))
    if not options.bends:
        return kept
    from countem_tf.inference.bends import measure_bends
    from countem_tf.inference.files import opened

    with opened(recording, sound) as read:
        return measure_bends(read, kept, tuning_cents or 0, activations.passages)


def _predictor(
    model: "Transcriber", tuning_cents: float | None, options: NoteOptions | None
) -> "Predictor":
    """With no `options` it gives all that the model has."""
    from countem_tf.inference.parts import check_parts
    from countem_tf.inference.pedal import check_pedal
    from countem_tf.inference.predict import shared_predictor

    if options and options.needs_parts:
        check_parts(model, options.parts)
    if options and options.pedal:
        check_pedal(model)
    return shared_predictor(
        model, tuning_cents, not options or options.needs_parts or options.pedal
    )


def _predict_each(
    audio: Any,
    rate_hz: float | None,
    model: ModelLike,
    tuning_cents: float | None,
    sound: str | None,
    options: NoteOptions | None = None,
) -> tuple["Transcriber", Iterator[tuple[Path | np.ndarray, Activations]]]:
    """The loaded model, and each recording with its activations. Checks the input first."""
    check_tuning_cents(tuning_cents)
    recordings, loaded = to_recordings(audio, rate_hz, sound), to_model(model)
    from countem_tf.inference.files import predict_all_files

    predictions = predict_all_files(_predictor(loaded, tuning_cents, options), recordings, sound)
    return loaded, zip(recordings, predictions, strict=True)

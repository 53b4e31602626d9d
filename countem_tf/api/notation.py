"""Recordings, played MIDI files and notes, to sheet music."""

import logging
import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from countem_tf.api.models import PathLike
from countem_tf.api.transcription import NoteKeywords, transcribe
from countem_tf.audio import audio_among, find_audio
from countem_tf.errors import InputError
from countem_tf.notation.beats import Beats, Meter, write_beats
from countem_tf.notation.choices import Choices
from countem_tf.notation.midi import write_beat_midi
from countem_tf.notation.sheet import Sheet, to_sheet
from countem_tf.notes import SLIVER_S, Notes
from countem_tf.report.outputs import OutputFolder
from countem_tf.scores.doubts import overrule
from countem_tf.scores.limits import check_length
from countem_tf.scores.midi import read_played_midi
from countem_tf.scores.read import MIDI_SUFFIXES
from countem_tf.scores.unisons import merge_unisons
from countem_tf.system.atomic import atomic_path
from countem_tf.system.file_tree import visible_files

_NO_PULSE_BPM = 60
_HEARING = {"model", "onset_threshold", "tuning_cents", "sound", *NoteKeywords.__optional_keys__}
_logger = logging.getLogger(__name__)


def notate(
    source: PathLike | Notes,
    output_dir: PathLike | None = "sheets",
    *,
    meter: str | None = None,
    tempo: float | None = None,
    key: str | None = None,
    instrument: str | None = None,
    beats_file: PathLike | None = None,
    pedal_s: ArrayLike | None = None,
    name: str | None = None,
    page: bool = False,
    overwrite: bool = False,
    **hearing: Any,
) -> Sheet:
    """Writes `NAME.musicxml`, `NAME.mid` and `NAME.beats` for a recording, a MIDI file or notes.

    `meter` is such as `"6/8"`, `tempo` roughly the beats a minute, `key` such as `"F#m"`, and
    `instrument` one of `"keyboard"`, `"guitar"` and `"line"`. `pedal_s` is `[spans, 2]`: when the
    sustain pedal goes down and up. `name` is by default the file's, or `notes`. With no
    `output_dir`, nothing is written. `hearing` are the options of `transcribe`, for a recording.
    """
    choices = Choices.of(meter, tempo, key, instrument, beats_file)
    if not isinstance(source, Notes | str | os.PathLike):
        raise InputError(f"notate takes one path or Notes, not a {type(source).__name__}.")
    if unknown := sorted(hearing.keys() - _HEARING):
        raise InputError(f"notate has no option {unknown[0]}. See help(notate).")
    notes = source if isinstance(source, Notes) else None
    path = Path(name or "notes") if isinstance(source, Notes) else Path(source).expanduser()
    if output_dir is None:
        return _to_sheet(path, *_played(path, notes, pedal_s, hearing), choices)
    folder = _folder(output_dir, {name or path.stem: path}, choices, page, overwrite, hearing)
    _claim(folder, path)
    sheet = _to_sheet(path, *_played(path, notes, pedal_s, hearing), choices)
    _write(folder, path, sheet, is_audio=notes is None and not _is_midi(path))
    return sheet


def notate_to_folder(
    paths: Iterable[PathLike],
    output_dir: PathLike,
    choices: Choices,
    *,
    page: bool = False,
    overwrite: bool = False,
    **hearing: Any,
) -> bool:
    """The `notate` command. Logs each choice and each bad file; returns whether all were done."""
    sources = find_audio(file for path in paths for file in _inputs(Path(path), Path(output_dir)))
    if choices.beats_file and len(sources) > 1:
        raise InputError(f"--beats_file has the beats of one file, and {len(sources)} were given.")
    folder = _folder(output_dir, sources, choices, page, overwrite, hearing)
    sheets = 0
    for number, path in enumerate(sources.values(), start=1):
        try:
            _claim(folder, path)
            sheet = _to_sheet(path, *_played(path, None, None, hearing), choices)
            written = _write(folder, path, sheet, is_audio=not _is_midi(path))
        except InputError as error:
            _logger.error("%s", error)
            continue
        sheets += 1
        _logger.info("[%d/%d] %s: %s", number, len(sources), written, sheet)
    if sheets:
        _logger.info(
            "To change a choice, give --meter=3/4, --key=F#m, --instrument=keyboard, guitar or "
            "line, --tempo for half or double time, or your own --beats_file."
        )
    return sheets == len(sources)


def _is_midi(path: Path) -> bool:
    return path.suffix.lower() in MIDI_SUFFIXES


def _inputs(path: Path, output_dir: Path) -> list[Path]:
    """Beside recordings, MIDI files are scores. A folder without any stands for its MIDI files."""
    files = visible_files(path) if os.path.isdir(path) else []  # noqa: PTH112 (it never raises)
    if audio_among(files, names_unused=False):
        return [path]
    outputs = output_dir.expanduser().resolve()
    return [f for f in files if _is_midi(f) and outputs not in f.resolve().parents] or [path]


def _folder(
    output_dir: PathLike,
    sources: dict[str, Path],
    choices: Choices,
    page: bool,
    overwrite: bool,
    hearing: dict[str, Any],
) -> OutputFolder:
    suffixes = [".musicxml", ".mid", ".beats", *[".html"] * page]
    folder, sound = Path(output_dir).expanduser(), hearing.get("sound")
    name = next(iter(sources))
    # Beats that the user has corrected in place are an input.
    if choices.beats_file and choices.beats_file.resolve() == (folder / f"{name}.beats").resolve():
        suffixes.remove(".beats")
    return OutputFolder(folder, sources, suffixes, overwrite=overwrite, sound=sound)


def _claim(folder: OutputFolder, path: Path) -> list[Path]:
    return [folder.claim(path, suffix) for suffix in folder.suffixes]


def _played(
    path: Path, notes: Notes | None, pedal_s: ArrayLike | None, hearing: dict[str, Any]
) -> tuple[Notes, np.ndarray]:
    """Checked notes, with each part's unisons as one note, and the pedal."""
    remedy, own_pedal_s = "Give pitched notes, from A0 to C8.", np.zeros((0, 2))
    if notes is None and _is_midi(path):
        notes, own_pedal_s = read_played_midi(path)
    elif notes is None:
        notes, remedy = transcribe(path, **hearing), "If it has any, lower --onset_threshold."
    spans_s = own_pedal_s if pedal_s is None else np.asarray(pedal_s, float)
    if spans_s.size and (
        spans_s.shape[1:] != (2,) or not (np.diff(np.r_[0, spans_s.flat]) >= 0).all()
    ):
        raise InputError("pedal_s must be [spans, 2]: rising times at which it goes down and up.")
    if not (np.isfinite(notes.rows()).all() and notes.onset_s.min(initial=0) >= 0):
        raise InputError(f"{path}: has times that are negative or no numbers. Give seconds from 0.")
    notes = overrule(notes).likely()
    check_length(
        path, notes=len(notes), seconds=max(notes.offset_s.max(initial=0), spans_s.max(initial=0))
    )
    if not len(playable := notes.on_keyboard()):
        raise InputError(f"{path}: has no notes to write. {remedy}")
    if outside := len(notes) - len(playable):
        _logger.warning("%s: %d notes outside the 88 keys are left out.", path, outside)
    notes = playable.changed(offset_s=np.maximum(playable.offset_s, playable.onset_s + SLIVER_S))
    parts = [merge_unisons(notes.select(own)) for own in notes.groups("part").values()]
    return Notes.merged(parts) if parts[1:] else parts[0], spans_s.reshape(-1, 2)


def _to_sheet(path: Path, notes: Notes, pedal_s: np.ndarray, choices: Choices) -> Sheet:
    from countem_tf.notation.tracking import find_beats

    meter = choices.meter
    found = beats = find_beats(notes, meter=meter, tempo_bpm=choices.tempo_bpm, given=choices.beats)
    if beats is None:
        tempo_bpm, meter = choices.tempo_bpm or _NO_PULSE_BPM, meter or Meter(4, 4)
        _logger.warning(
            f"{path}: no pulse was found, so it is written against a steady {tempo_bpm:g} beats a "
            "minute. If it has one, give --tempo, or tap it and give --beats_file."
        )
        index = np.arange(2 + int((notes.onset_s[-1] - notes.onset_s[0]) * tempo_bpm / 60))
        beats = Beats(notes.onset_s[0] + index * 60 / tempo_bpm, index % meter.beats + 1)
    beats = replace(beats, meters={0: meter}) if meter else beats
    try:
        sheet = to_sheet(
            notes, beats, pedal_s=pedal_s, key=choices.key, instrument=choices.instrument
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return replace(sheet, has_pulse=found is not None)


def _write(folder: OutputFolder, source: Path, sheet: Sheet, *, is_audio: bool) -> Path:
    from countem_tf.notation.musicxml import to_musicxml

    musicxml = to_musicxml(sheet, folder.claim(source, ".musicxml").stem)
    # Claim the paths again: the user may have saved a file there since the command began.
    paths = _claim(folder, source)
    for path in paths:
        if path.suffix == ".musicxml":
            with atomic_path(path) as partial:
                partial.write_bytes(musicxml)
        elif path.suffix == ".mid":
            options: Any = {
                "program": sheet.parts[0].program,
                "separate": sheet.notes.part is not None,
            }
            write_beat_midi(path, sheet.notes, sheet.beats, pedal_s=sheet.pedal_s, **options)
        elif path.suffix == ".beats":
            write_beats(path, sheet.beats if sheet.has_pulse else Beats(np.zeros(0), np.zeros(0)))
        else:
            from countem_tf.report.sheet import write_sheet_page

            recording = source if is_audio else None
            write_sheet_page(path, sheet, musicxml, recording, paths[1], folder.sound)
        folder.record(source, path)
    return paths[0]

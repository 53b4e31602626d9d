"""Recordings, played MIDI files and notes, to sheet music."""

import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from countem_tf.api.models import PathLike, to_model
from countem_tf.api.transcription import NoteKeywords, transcribe
from countem_tf.audio import audio_among, check_audio, find_audio
from countem_tf.errors import InputError
from countem_tf.notation.beats import Beats, write_beats
from countem_tf.notation.choices import Choices
from countem_tf.notation.midi import write_beat_midi
from countem_tf.notes import Notes
from countem_tf.report.outputs import OutputFolder
from countem_tf.scores.midi import read_played_midi
from countem_tf.scores.read import MIDI_SUFFIXES
from countem_tf.system.atomic import atomic_path
from countem_tf.system.file_tree import visible_files

if TYPE_CHECKING:
    from countem_tf.notation.sheet import Sheet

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
) -> "Sheet":
    """Writes `NAME.musicxml`, `NAME.mid` and `NAME.beats` for a recording, a MIDI file or notes.

    `meter` is such as `"6/8"`, `tempo` roughly the beats a minute, `key` such as `"F#m"`, and
    `instrument` one of `"keyboard"`, `"guitar"` and `"line"`. `pedal_s` is `[spans, 2]`: when the
    sustain pedal goes down and up. `name` is by default the file's, or `notes`. With no
    `output_dir`, nothing is written. `hearing` are the options of `transcribe`, for a recording.
    """
    from countem_tf.notation.arrange import arrange

    choices = Choices.of(meter, tempo, key, instrument, beats_file)
    if not isinstance(source, Notes | str | os.PathLike):
        raise InputError(f"notate takes one path or Notes, not a {type(source).__name__}.")
    if unknown := sorted(hearing.keys() - _HEARING):
        raise InputError(f"notate has no option {unknown[0]}. See help(notate).")
    is_file = not isinstance(source, Notes)
    path = Path(name or "notes") if isinstance(source, Notes) else Path(source).expanduser()
    folder = None
    if output_dir is not None:
        name = name or path.stem
        _claim(folder := _folder(output_dir, {name: path}, choices, page, overwrite, hearing), path)
    notes = source if isinstance(source, Notes) else _read(path, hearing)
    if pedal_s is not None:
        notes = replace(notes, pedal_s=np.asarray(pedal_s))
    sheet = arrange(path, notes, choices)
    if folder:
        _write(folder, path, sheet, is_audio=is_file and not _is_midi(path))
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
    from countem_tf.notation.arrange import arrange

    sources = find_audio(file for path in paths for file in _inputs(Path(path), Path(output_dir)))
    if choices.beats_file and len(sources) > 1:
        raise InputError(f"--beats_file has the beats of one file, and {len(sources)} were given.")
    folder = _folder(output_dir, sources, choices, page, overwrite, hearing)
    ready, num_done = [], 0
    for path in sources.values():
        with _logged():
            if not _is_midi(path):
                check_audio(path, folder.sound)
            _claim(folder, path)
            ready.append(path)
    if not all(map(_is_midi, ready)):
        hearing["model"] = to_model(hearing.get("model"))
    for number, path in enumerate(ready, start=1):
        with _logged():
            sheet = arrange(path, _read(path, hearing), choices)
            written = _write(folder, path, sheet, is_audio=not _is_midi(path))
            _logger.info("[%d/%d] %s: %s", number, len(ready), written, sheet)
            num_done += 1
    if num_done:
        _logger.info(
            "To change a choice, give --meter=3/4, --key=F#m, --instrument=keyboard, guitar or "
            "line, --tempo for half or double time, or your own --beats_file."
        )
    return num_done == len(sources)


@contextmanager
def _logged() -> Iterator[None]:
    """One bad file does not stop the others."""
    try:
        yield
    except InputError as error:
        _logger.error("%s", error)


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


def _read(path: Path, hearing: dict[str, Any]) -> Notes:
    """A file's notes, with their parts and the pedal if the model knows them."""
    if _is_midi(path):
        return read_played_midi(path)
    model = to_model(hearing.get("model"))
    hearing = {"separate": bool(model.parts), "pedal": "pedal" in model.all_heads, **hearing}
    if not len(notes := transcribe(path, **hearing)):
        raise InputError(f"{path}: no notes were heard. If it has any, lower --onset_threshold.")
    return notes


def _write(folder: OutputFolder, source: Path, sheet: "Sheet", *, is_audio: bool) -> Path:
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
            write_beat_midi(path, sheet.notes, sheet.beats, **options)
        elif path.suffix == ".beats":
            write_beats(path, sheet.beats if sheet.has_pulse else Beats(np.zeros(0), np.zeros(0)))
        else:
            from countem_tf.report.sheet import write_sheet_page

            recording = source if is_audio else None
            write_sheet_page(path, sheet, musicxml, recording, paths[1], folder.sound)
        folder.record(source, path)
    return paths[0]

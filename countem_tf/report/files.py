"""One recording's notes as the files that a user asked for."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from countem_tf.inference.activations import Activations
from countem_tf.notation.beats import BEATS_SUFFIX, Beats, write_beats
from countem_tf.notation.midi import write_beat_midi
from countem_tf.notes import Notes
from countem_tf.report.outputs import OutputFolder
from countem_tf.scores.write import write_midi, write_note_table
from countem_tf.system.atomic import atomic_path

if TYPE_CHECKING:
    from countem_tf.alignment.verdicts import Verdict
    from countem_tf.labeling.pair import Pair


def write_outputs(
    folder: OutputFolder,
    recording: Path,
    notes: Notes,
    activations: Activations,
    title: str = "",
    checked: "tuple[Pair, Verdict] | None" = None,
    beats: Beats | None = None,
    *,
    separate: bool = False,
    **midi_options: Any,
) -> list[Path]:
    """Writes a file for each of the folder's suffixes, and returns their paths.

    With `checked`, the page compares the recording with its score. If the check left that pair
    out, only the page is written. With `beats`, the MIDI file has their tempo map.
    """
    is_left_out = checked and checked[1].score is None
    suffixes = [suffix for suffix in folder.suffixes if suffix == ".html" or not is_left_out]
    suffixes = [suffix for suffix in suffixes if beats or suffix != BEATS_SUFFIX]
    # Claim the paths again: the user may have saved a file there since the command began.
    paths = [folder.claim(recording, suffix) for suffix in suffixes]
    for path in paths:
        if path.suffix == ".mid" and beats:
            write_beat_midi(path, notes, beats, separate=separate, **midi_options)
        elif path.suffix == BEATS_SUFFIX and beats:
            write_beats(path, beats)
        elif path.suffix == ".mid":
            write_midi(path, notes, separate=separate, **midi_options)
        elif path.suffix == ".csv":
            write_note_table(path, notes, separate=separate)
        elif path.suffix == ".html":
            from countem_tf.report import page

            midi = paths[0] if paths[0].suffix == ".mid" else None
            if checked:
                page.write_score_page(path, recording, *checked, notes, midi, folder.sound)
            else:
                page.write_notes_page(path, recording, notes, activations, midi, folder.sound)
        else:
            from countem_tf.report.picture import piano_roll_png

            with atomic_path(path) as partial:
                partial.write_bytes(piano_roll_png(notes, activations, title=title or path.stem))
        folder.record(recording, path)
    return paths

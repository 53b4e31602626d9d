"""`NAME.html`: a recording with its notes to see and hear, and how they differ from a score."""

import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from countem_tf.alignment.verdicts import Verdict
from countem_tf.audio.encode import file_to_mp3
from countem_tf.inference.activations import Activations
from countem_tf.notes import LOWEST_PITCH, Notes
from countem_tf.report.advice import explain
from countem_tf.report.player import Kind, Version, player_data, version
from countem_tf.report.templates import write_page
from countem_tf.scores.score import Counts
from countem_tf.timing import frames_to_seconds

if TYPE_CHECKING:
    from countem_tf.labeling.differences import Differences
    from countem_tf.labeling.pair import Pair

# For a score without bars, one row of the table of differences covers this much time.
_STRETCH_S = 2


def write_notes_page(
    path: Path,
    recording: Path,
    notes: Notes,
    activations: Activations,
    midi: Path | None,
    sound: str | None = None,
) -> None:
    """The page of a transcription."""
    shown = _shown(
        file_to_mp3(recording, sound), activations, notes, [version("Notes", notes)], midi
    )
    write_page(path, "recording.html", title=path.stem, **shown)


def write_score_page(
    path: Path,
    recording: Path,
    pair: "Pair",
    verdict: Verdict,
    labels: Notes,
    midi: Path | None,
    sound: str | None = None,
) -> None:
    """The page of a recording with its score or counts, even if they do not fit it."""
    from countem_tf.inference.decode import decode_notes
    from countem_tf.labeling.differences import find_differences

    activations, mp3 = pair.peaks.activations, file_to_mp3(recording, sound)
    heard = decode_notes(pair.model, activations)
    if isinstance(pair.score, Counts):
        template = "counts.html"
        versions = [version("As counted", labels)] if len(labels) else []
        versions.append(version("As heard", heard))
        shown = _shown(mp3, activations, heard, versions, midi)
        shown.update(miscounts=_miscounts(pair.score, heard))
    else:
        template = "score.html"
        found = find_differences(pair)
        by_kind = found.written_and_heard, found.not_heard, found.not_written
        versions = [
            version("As written", *by_kind, silent=Kind.NOT_WRITTEN),
            version("As heard", *by_kind, silent=Kind.NOT_HEARD),
        ]
        shown = _shown(mp3, activations, heard, versions, midi, _bars(found))
        shown.update(found=found, places=_places(found))
    write_page(path, template, title=path.stem, verdict=explain(verdict), **shown)


def _shown(
    mp3: bytes,
    activations: Activations,
    heard: Notes,
    versions: Sequence[Version],
    midi: Path | None,
    bars: Sequence[tuple[float, int]] = (),
) -> dict[str, object]:
    """What all three kinds of page show: a summary line and the player."""
    duration_s = frames_to_seconds(len(activations.onset), activations.hop_samples)
    tuning = activations.tuning_semitones
    player = player_data(mp3, duration_s, tuning, versions, bars=bars, midi=midi)
    return {"heard": heard, "cents": round(100 * tuning), "player": player}


def _bars(found: "Differences") -> list[tuple[float, int]]:
    """For each bar, the time of the first note that was heard, and the bar's number."""
    notes = found.written_and_heard
    if notes.bar is None:
        return []
    first = np.flatnonzero(np.diff(notes.bar, prepend=-1))
    return list(zip(notes.onset_s[first].round(3).tolist(), notes.bar[first].tolist(), strict=True))


def _places(found: "Differences") -> Iterator[tuple[float, int, list[int], list[int]]]:
    """For each bar or stretch that differs: time, number, pitches not heard, and not written."""
    events = sorted(
        (time_s, place, is_extra, pitch)
        for is_extra, notes in [(False, found.not_heard), (True, found.not_written)]
        for time_s, place, pitch in zip(
            notes.onset_s.tolist(),
            notes.onset_s // _STRETCH_S if notes.bar is None else notes.bar,
            notes.pitch.tolist(),
            strict=True,
        )
    )
    for place, together in itertools.groupby(events, lambda event: event[1]):
        group = list(together)
        not_heard = [pitch for _, _, is_extra, pitch in group if not is_extra]
        not_written = [pitch for _, _, is_extra, pitch in group if is_extra]
        yield group[0][0], place, not_heard, not_written


def _miscounts(counts: Counts, heard: Notes) -> list[tuple[int, int, int]]:
    """For each pitch on which the two differ: the pitch, times counted, and times heard."""
    counted, played = counts.histogram(), counts.tally(heard).sum(axis=0)
    keys = np.flatnonzero(counted != played).tolist()
    return [(key + LOWEST_PITCH, counted[key], played[key]) for key in keys]

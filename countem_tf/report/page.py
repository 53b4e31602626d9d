"""`NAME.html`: a recording with its notes to see and hear, and how they differ from a score."""

import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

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


class _Difference(NamedTuple):
    time_s: float
    pitch: int
    place: int
    kind: str
    late_s: float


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
    if isinstance(pair.score, Counts):
        heard = decode_notes(pair.model, activations)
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
        heard = Notes.merged([found.written_and_heard, found.not_written])
        shown = _shown(mp3, activations, heard, versions, midi, found.bars)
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
    passages = activations.as_heard
    player = player_data(mp3, duration_s, passages.tunings, versions, bars=bars, midi=midi)
    return {"heard": heard, "range_cents": passages.range_cents, "player": player}


def _places(found: "Differences") -> Iterator[tuple[int, list[_Difference]]]:
    """The number of each bar or stretch that differs, and its differences in order of time."""
    is_mistimed = found.late_s != 0
    by_kind = {
        "not-heard": (found.not_heard, np.zeros(len(found.not_heard))),
        "not-written": (found.not_written, np.zeros(len(found.not_written))),
        "mistimed": (found.written_and_heard.select(is_mistimed), found.late_s[is_mistimed]),
    }
    differences = sorted(
        _Difference(time_s, pitch, place, kind, late)
        for kind, (notes, late_s) in by_kind.items()
        for time_s, pitch, place, late in zip(
            notes.onset_s.round(3).tolist(),
            notes.pitch.tolist(),
            notes.onset_s // _STRETCH_S if notes.bar is None else notes.bar,
            late_s.tolist(),
            strict=True,
        )
    )
    for place, together in itertools.groupby(differences, lambda difference: difference.place):
        yield place, list(together)


def _miscounts(counts: Counts, heard: Notes) -> list[tuple[int, int, int]]:
    """For each pitch on which the two differ: the pitch, times counted, and times heard."""
    counted, played = counts.histogram(), counts.tally(heard).sum(axis=0)
    keys = np.flatnonzero(counted != played).tolist()
    return [(key + LOWEST_PITCH, counted[key], played[key]) for key in keys]

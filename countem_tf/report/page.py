"""`NAME.html`: a recording with its notes to see and hear, and how they differ from a score."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from countem_tf.alignment.verdicts import Verdict
from countem_tf.audio.encode import file_to_mp3
from countem_tf.inference.activations import Activations
from countem_tf.notes import LOWEST_PITCH, Notes, pitch_to_name
from countem_tf.report.advice import verdict_notice
from countem_tf.report.markup import Markup, joined, table, tag, write_document
from countem_tf.report.player import Kind, Version, player
from countem_tf.scores.score import Counts
from countem_tf.timing import frames_to_seconds, seconds_to_clock

if TYPE_CHECKING:
    from countem_tf.labeling.differences import Differences
    from countem_tf.labeling.pair import Pair

# Where a score has no bars, differences are listed together if they lie within one such stretch.
_STRETCH_S = 2


def write_notes_page(
    path: Path, recording: Path, notes: Notes, activations: Activations, midi: Path | None
) -> None:
    """The page of a transcription."""
    versions: dict[str, Version] = {"Notes": ({Kind.PLAIN: notes}, None)}
    shown = _player(recording, activations, versions, midi=midi)
    write_document(path, path.stem, _summary(notes, activations), shown)


def write_score_page(
    path: Path, recording: Path, pair: "Pair", verdict: Verdict, labels: Notes, midi: Path | None
) -> None:
    """The page of a recording with its score or counts, also where those do not fit it."""
    from countem_tf.inference.decode import decode_notes
    from countem_tf.labeling.differences import find_differences

    activations = pair.peaks.activations
    heard = decode_notes(pair.model, activations)
    versions: dict[str, Version]
    if isinstance(pair.score, Counts):
        versions = {"As counted": ({Kind.PLAIN: labels}, None)} if len(labels) else {}
        versions["As heard"] = {Kind.PLAIN: heard}, None
        shown = _player(recording, activations, versions, _counts(pair.score, heard), midi=midi)
    else:
        found = find_differences(pair)
        by_kind = {
            Kind.PLAIN: found.written_and_heard,
            Kind.NOT_HEARD: found.not_heard,
            Kind.NOT_WRITTEN: found.not_written,
        }
        versions = {
            "As written": (by_kind, Kind.NOT_WRITTEN),
            "As heard": (by_kind, Kind.NOT_HEARD),
        }
        listed, bars = _differences(found), _bars(found.written_and_heard)
        shown = _player(recording, activations, versions, listed, midi=midi, bars=bars)
    write_document(path, path.stem, _summary(heard, activations), verdict_notice(verdict), shown)


def _player(
    recording: Path,
    activations: Activations,
    versions: dict[str, Version],
    more: Markup | None = None,
    *,
    midi: Path | None,
    bars: list[tuple[float, int]] | None = None,
) -> Markup:
    return player(
        file_to_mp3(recording),
        _duration_s(activations),
        versions,
        more,
        tuning_semitones=activations.tuning_semitones,
        bars=bars or [],
        midi=midi,
    )


def _duration_s(activations: Activations) -> float:
    return frames_to_seconds(len(activations.onset), activations.hop_samples)


def _summary(notes: Notes, activations: Activations) -> Markup:
    facts = [seconds_to_clock(_duration_s(activations)), f"{_notes(len(notes))} heard"]
    if len(notes):
        facts.append(f"{pitch_to_name(notes.pitch.min())} to {pitch_to_name(notes.pitch.max())}")
    if abs(cents := round(100 * activations.tuning_semitones)) >= 5:
        facts.append(f"{abs(cents)} cents {'above' if cents > 0 else 'below'} A440")
    return tag("p", " · ".join(facts), class_="muted")


def _notes(count: int) -> str:
    return f"{count:,} note{'s' * (count != 1)}"


def _bars(notes: Notes) -> list[tuple[float, int]]:
    """The time of each bar's first note, and its number."""
    if notes.bar is None:
        return []
    first = np.flatnonzero(np.diff(notes.bar, prepend=-1))
    return list(zip(notes.onset_s[first].round(3).tolist(), notes.bar[first].tolist(), strict=True))


def _differences(found: "Differences") -> Markup:
    missing, extra = len(found.not_heard), len(found.not_written)
    summary = (
        f"Of {_notes(len(found.written_and_heard) + missing)} written, {missing:,} "
        f"{'was' if missing == 1 else 'were'} not heard. {_notes(extra)} heard "
        f"{'is' if extra == 1 else 'are'} not written."
    )
    parts = [tag("h2", "Against the score"), tag("p", summary)]
    if missing or extra:
        has_bars = found.not_heard.bar is not None
        header = ["Time", *["Bar"] * has_bars, "Written, not heard", "Heard, not written"]
        doubt = "The model also mishears, so listen before you blame the player or the score."
        parts += [table("Differences", header, _places(found)), tag("p", doubt, class_="muted")]
    return joined(parts)


def _places(found: "Differences") -> Iterator[list[object]]:
    """A row for each bar, or stretch of time, that has differences."""
    events = sorted(
        (time_s, place, column, pitch)
        for column, notes in enumerate([found.not_heard, found.not_written])
        for time_s, place, pitch in zip(
            notes.onset_s.tolist(),
            notes.onset_s // _STRETCH_S if notes.bar is None else notes.bar,
            notes.pitch.tolist(),
            strict=True,
        )
    )
    for place, together in itertools.groupby(events, lambda event: event[1]):
        group = list(together)
        time_s = group[0][0]
        yield [
            tag("button", seconds_to_clock(time_s), type="button", data_time=f"{time_s:.2f}"),
            *[place] * (found.not_heard.bar is not None),
            *(" ".join(pitch_to_name(e[3]) for e in group if e[2] == column) for column in (0, 1)),
        ]


def _counts(counts: Counts, heard: Notes) -> Markup:
    counted, played = counts.histogram(), counts.tally(heard).sum(axis=0)
    rows = [
        [pitch_to_name(key + LOWEST_PITCH), counted[key], played[key]]
        for key in np.flatnonzero(counted != played).tolist()
    ]
    same = tag("p", "Every pitch was heard as often as it is counted.")
    listed = table("Differences", ["Pitch", "Counted", "Heard"], rows) if rows else same
    return joined([tag("h2", "Against the counts"), listed])

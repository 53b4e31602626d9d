"""Written lengths, and at most two voices on a staff. Times are in ticks."""

import math
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from countem_tf.notation.bars import to_beats
from countem_tf.notation.beats import Beats
from countem_tf.notation.rhythm import TICKS
from countem_tf.notes import Notes

# Players release a note early by about this share, and a rest may begin this late in its beat.
_DETACHED, _LINGERING = 0.15, 0.3
# A note keeps its own voice if it is held through this share of the next one.
_HELD = 0.7
_SLOW_BEAT_S = 0.9
_SMUDGE_S = 0.06


@dataclass
class Chord:
    """The notes on one stem, and the grace notes before them, as indices."""

    start: int
    stop: int
    notes: list[int]
    graces: list[int]


def to_voices(
    notes: Notes,
    onset: np.ndarray,
    division: np.ndarray,
    beats: Beats,
    pedal_s: np.ndarray,
    instrument: str,
) -> tuple[list[Chord], list[Chord]]:
    """The upper and lower voice of a staff's notes, given `onset` and `division` from `quantize`.

    A chord lasts until the next one, or until the beat at which it has stopped sounding. At a
    keyboard, one that is held while others come and go gets the second voice.
    """
    pedal_up_s = np.r_[-np.inf, pedal_s[:, 1]][np.searchsorted(pedal_s[:, 0], notes.offset_s)]
    release = TICKS * to_beats(beats, notes.offset_s)
    # The pedal fills the beats after a note, but is no reason to tie one over from between them.
    pedalled = TICKS * to_beats(beats, np.maximum(notes.offset_s, pedal_up_s))
    silent = np.where(onset % TICKS, release, pedalled)
    places = np.unique(onset)
    held_until = _held_until(notes.pitch, onset, release) if instrument == "keyboard" else onset
    is_slow = np.diff(beats.time_s).sum() > _SLOW_BEAT_S * len(beats.time_s)
    voices: tuple[list[Chord], list[Chord]] = [], []
    together = groupby(np.argsort(onset, kind="stable").tolist(), onset.__getitem__)
    for (_, group), start, following in zip(
        together, places.tolist(), [*places[1:].tolist(), math.inf], strict=True
    ):
        struck, graces = _without_graces(notes, list(group), instrument)
        sounding = start + (1 + _DETACHED) * (silent[struck].max() - start)
        unit = TICKS // 2 if is_slow and division[struck[0]] in (2, 4, 8, 16) else TICKS
        stop = unit * max(math.ceil(sounding / unit - _LINGERING), start // unit + 1)
        held = [index for index in struck if held_until[index] > start]
        moving = [index for index in struck if held_until[index] == start]
        chords = [Chord(start, int(min(stop, following)), moving, graces)] if moving else []
        if held:
            chords.append(Chord(start, int(held_until[held].min()), held, [] if moving else graces))
        _place(voices, chords, notes.pitch)
    return _by_height(voices, notes.pitch)


def _without_graces(notes: Notes, group: list[int], instrument: str) -> tuple[list, list]:
    """Of notes at one place, a grace note gives way to a later one, as in a melody."""

    def gives_way(early: int, late: int) -> bool:
        step, late_s = abs(notes.pitch[late] - notes.pitch[early]), notes.onset_s[late]
        is_over = notes.onset_s[early] + _SMUDGE_S / 2 < late_s > notes.offset_s[early] - _SMUDGE_S
        if instrument == "line":
            return step <= 1 or is_over
        return step == 0 or (step <= 2 and is_over)

    graces = [i for n, i in enumerate(group) if any(gives_way(i, j) for j in group[n + 1 :])]
    return [index for index in group if index not in graces], graces


def _held_until(pitch: np.ndarray, onset: np.ndarray, release: np.ndarray) -> np.ndarray:
    """`[notes]`: the later onset or beat at which a held note ends, or else its own onset."""
    places = np.unique(onset)
    lines = np.union1d(places, TICKS * np.r_[places // TICKS + 1, np.rint(release / TICKS)])
    order = np.lexsort((onset, pitch))
    again = np.full(len(pitch), np.inf)
    again[order[:-1]] = np.where(np.diff(pitch[order]) == 0, onset[order[1:]], np.inf)
    release = np.minimum(release, again)
    after = np.searchsorted(lines, release).clip(1, len(lines) - 1)
    is_nearer = release - lines[after - 1] < _HELD * (lines[after] - lines[after - 1])
    stop = lines[after - is_nearer]
    beat_line = TICKS * np.ceil(stop / TICKS)
    is_reached = beat_line <= np.minimum(release + _DETACHED * (release - onset), again)
    stop = np.where(is_reached, beat_line, stop)
    following = np.r_[places, np.inf][np.searchsorted(places, onset, "right")]
    # Notes that all ring on, as under a pedal, are one voice.
    releases = np.r_[np.sort(release), np.inf]
    next_release = releases[np.searchsorted(releases, (onset + following) / 2).clip(max=len(pitch))]
    is_held = (stop > following) & (next_release < release - TICKS / 8)
    # So are the notes of a run that a finger is slow to leave.
    is_held &= (stop - onset >= TICKS) & (np.gcd(onset, TICKS) >= TICKS / 3)
    return np.where(is_held, stop, onset).astype(np.int64)


def _place(voices: tuple[list[Chord], ...], chords: list[Chord], pitch: np.ndarray) -> None:
    """Gives a moving chord, a held one, or both in that order, a voice that is free or made so."""
    start = chords[0].start
    free = [voice for voice in voices if not voice or voice[-1].stop <= start]
    if len(free) < len(chords):
        height = pitch[chords[-1].notes].mean()
        busy = [voice for voice in voices if voice and voice[-1].stop > start]
        busy.sort(key=lambda voice: abs(pitch[voice[-1].notes].mean() - height))
        for voice in busy[: len(chords) - len(free)]:
            voice[-1].stop = start
            free.append(voice)
    for voice, chord in zip(free, chords, strict=False):
        voice.append(chord)


def _by_height(
    voices: tuple[list[Chord], list[Chord]], pitch: np.ndarray
) -> tuple[list[Chord], list[Chord]]:
    """Makes the first voice the upper one. They swap only on beats that no note is held over."""
    spans: list[tuple[list[Chord], list[Chord]]] = []
    end = -math.inf
    chords = [(chord, number) for number, voice in enumerate(voices) for chord in voice]
    for chord, number in sorted(chords, key=lambda item: item[0].start):
        if chord.start // TICKS * TICKS >= end:
            spans.append(([], []))
        spans[-1][number].append(chord)
        end = max(end, chord.stop)
    upper: list[Chord] = []
    lower: list[Chord] = []
    for span in spans:
        if all(span):
            first, second = (pitch[[i for c in voice for i in c.notes]].mean() for voice in span)
            upper += span[bool(first < second)]
            lower += span[bool(first >= second)]
        else:
            upper += span[0] + span[1]
    return upper, lower

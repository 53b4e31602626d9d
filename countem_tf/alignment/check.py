"""Whether a score belongs to its recording, and how to correct it if it nearly does.

A score is changed or left out only on clear evidence. When the model hears too little, or the
recording is too short to tell, the verdict is `unsure` and the score is used as it is.
"""

from dataclasses import replace

import numpy as np

from countem_tf.alignment.anchors import find_anchors, unplayed_notes, unwritten_spans
from countem_tf.alignment.fit import Fit, measure_fit
from countem_tf.alignment.movements import played_movements
from countem_tf.alignment.peaks import Peaks
from countem_tf.alignment.transposition import describe_shift, shift_similarities, transposed
from countem_tf.alignment.verdicts import SURE_CONFIDENCE, Verdict
from countem_tf.notes import LOWEST_PITCH, Notes
from countem_tf.scores.score import Score
from countem_tf.timing import seconds_to_clock

_SHIFTS_TRIED = 4
# A transposition must fit well, and this many times better than the written pitch.
_SHIFT_FITS = 0.25
_SHIFT_FIT_RATIO = 2.0
# Another way through the repeats must fit this many times better than the written one.
_UNFOLDING_MARGIN = 1.02
# An aligned score is right if this share of the clear peaks lie this near a note of their pitch.
_ON_TIME_SHARE = 0.6
_ON_TIME_S = 0.15
# A score that is said to be aligned may be off by this much.
_LOOSE_S = 1.0


def check_score(peaks: Peaks, score: Score, *, aligned: bool) -> Verdict:
    """The verdict on a score, with what should be labelled in its place."""
    found = Verdict(score, "ok", "", len(score.notes), peaks.num_clear)
    if not peaks.has_notes:
        return replace(found, verdict="unsure", detail="the model hears no clear notes")
    if aligned and (share := _share_on_time(peaks, score.notes)) >= _ON_TIME_SHARE:
        return replace(found, confidence=share)
    if not aligned and (of_part := _check_movements(peaks, score)):
        return of_part

    semitones, fit, is_the_piece = _best_shift(peaks, score.notes)
    findings = {"transposed": describe_shift(semitones)} if semitones else {}
    if score.unfoldings:
        description, fit = _best_unfolding(peaks, score, semitones, fit)
        findings |= {"repeats": description} if description else {}
    found = replace(found, confidence=fit.confidence)
    if not fit.is_believed and not (is_the_piece and fit.beats_chance):
        return _doubt(found, peaks, fit, is_the_piece)

    notes = fit.notes.select(~unplayed_notes(peaks, fit.notes, fit.anchors))
    if len(notes) < len(fit.notes):
        findings["excerpt"] = f"{len(notes)} of the score's {len(fit.notes)} notes are played"
    if len(spans_s := unwritten_spans(peaks, fit.notes, fit.anchors)):
        spans = ", ".join(
            f"{seconds_to_clock(start)}-{seconds_to_clock(end)}" for start, end in spans_s
        )
        findings["partial_score"] = f"the score has nothing for {spans}"
    if aligned and np.quantile(abs(fit.anchors.audio_s - fit.anchors.score_s), 0.8) > _LOOSE_S:
        findings["retimed"] = "the score's times are not the recording's, and were aligned"
        onset_s, offset_s = (fit.anchors.to_audio(s) for s in (notes.onset_s, notes.offset_s))
        written = {"bar": notes.bar, "is_ornamented": notes.is_ornamented}
        notes = Notes.of(onset_s, offset_s, notes.pitch, notes.velocity, **written)
    if not findings:
        return found
    verdict, detail = "+".join(findings), "; ".join(findings.values())
    return replace(found, score=Score(notes), verdict=verdict, detail=detail, semitones=semitones)


def _check_movements(peaks: Peaks, score: Score) -> Verdict | None:
    """The verdict on a part of a whole work, if that part explains all of the recording."""
    if (movements := score.movements) is None:
        return None
    first, last = played_movements(peaks, movements)
    if last - first + 1 == len(movements.outlines):
        return None
    name, part = movements.select(first, last)
    if not len(part.notes):
        return None
    found = check_score(peaks, part, aligned=False)
    if found.verdict in ("unsure", "mismatch") or "partial_score" in found.verdict:
        return None
    assert isinstance(found.score, Score)
    return replace(
        found,
        score=Score(found.score.notes),
        verdict=f"movement+{found.verdict}".removesuffix("+ok"),
        detail="; ".join(filter(None, [f"the recording holds {name}", found.detail])),
        score_notes=len(score.notes),
        movement=name,
    )


def _doubt(found: Verdict, peaks: Peaks, fit: Fit, is_the_piece: bool) -> Verdict:
    if reason := peaks.why_unreliable(len(fit.notes)):
        return replace(found, verdict="unsure", detail=reason)
    if is_the_piece:
        detail = "the score fits better at another pitch, but the model may be hearing overtones"
        return replace(found, verdict="unsure", detail=detail)
    if not fit.is_poor:
        return replace(found, verdict="unsure", detail="the score fits little better than chance")
    detail = "the score fits no better than another piece would, at any pitch"
    return replace(found, score=None, verdict="mismatch", detail=detail)


def _share_on_time(peaks: Peaks, notes: Notes) -> float:
    """The share of clear peaks that are near a note, or 0 if the score outlasts the recording."""
    if notes.onset_s[-1] > peaks.duration_s + _LOOSE_S:
        return 0.0
    # Each key gets its own stretch of one axis, so that one sorted search serves all keys.
    lane_s = peaks.duration_s + 4 * _LOOSE_S
    written_s = np.sort((notes.pitch - LOWEST_PITCH) * lane_s + notes.onset_s)
    played_s = (peaks.key * lane_s + peaks.time_s)[peaks.is_clear]
    first, last = np.searchsorted(written_s, played_s + np.array([[-1], [1]]) * _ON_TIME_S)
    return float(np.mean(last > first))


def _best_shift(peaks: Peaks, notes: Notes) -> tuple[int, Fit, bool]:
    """The semitones to add, the fit there, and whether the score fits well at any pitch."""
    written = measure_fit(peaks, notes)
    if written.confidence * _SHIFT_FIT_RATIO > 1:
        return 0, written, written.is_believed
    similarities = shift_similarities(peaks.histogram(), notes.histogram())
    likeliest = sorted(similarities, key=lambda shift: -similarities[shift])[:_SHIFTS_TRIED]
    fits = {shift: measure_fit(peaks, transposed(notes, shift)) for shift in likeliest if shift}
    semitones = max(fits, key=lambda shift: fits[shift].anchors.gain)
    best = fits[semitones]
    if not best.is_believed or best.confidence < _SHIFT_FITS:
        return 0, written, written.is_believed
    # A weak listener hears a bell's hum, or a flat singer's lower key, more clearly than the note.
    hears_overtones = peaks.may_hold_overtones(len(notes))
    least = SURE_CONFIDENCE if written.is_believed or hears_overtones else _SHIFT_FITS
    is_moved = best.confidence >= max(least, _SHIFT_FIT_RATIO * written.confidence)
    return (semitones, best, True) if is_moved else (0, written, True)


def _best_unfolding(peaks: Peaks, score: Score, semitones: int, written: Fit) -> tuple[str, Fit]:
    """The way through the repeats that explains most of the recording with the fewest notes."""

    def merit(notes: Notes) -> float:
        return find_anchors(peaks, notes).gain / (len(notes) + peaks.num_clear)

    ways = {way.description: transposed(way.notes, semitones) for way in score.unfoldings}
    merits = {description: merit(notes) for description, notes in ways.items()}
    best = max(merits, key=lambda description: merits[description])
    if merits[best] <= _UNFOLDING_MARGIN * merit(written.notes):
        return "", written
    fit = measure_fit(peaks, ways[best])
    # For an excerpt the shortest unfolding always has most merit, so its gain must rise too.
    is_excerpt = unplayed_notes(peaks, fit.notes, fit.anchors).any()
    if is_excerpt and fit.anchors.gain <= _UNFOLDING_MARGIN * written.anchors.gain:
        return "", written
    return best, fit

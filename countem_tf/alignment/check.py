"""Whether a score or counts belong to a recording, and how to correct them if they nearly do.

The search tries other readings of what is written: some of its movements, another pitch, other
repeats, its optional notes. Each step keeps a reading only on clear evidence. What is left either
fits, or is another piece, or cannot be judged, and is then used as it is.
"""

from dataclasses import replace

import numpy as np

from countem_tf.alignment.anchors import find_anchors, unplayed_notes, unwritten_spans
from countem_tf.alignment.doubts import describe_reading, heard_reading
from countem_tf.alignment.fit import Fit, measure_fit, measure_shape_fit
from countem_tf.alignment.movements import played_movements
from countem_tf.alignment.peaks import Peaks
from countem_tf.alignment.repeats import played_ratio, played_unfolding, scaled
from countem_tf.alignment.transposition import describe_shift, likeliest_shifts, transposed
from countem_tf.alignment.verdicts import SURE_CONFIDENCE, Finding, Verdict
from countem_tf.scores.score import Counts, Score
from countem_tf.timing import seconds_to_clock

# Of many corrections that are tried, one may fit a little by chance.
_CORRECTED_CONFIDENCE = 0.3
# A score that is said to be aligned may be off by this much.
_LOOSE_S = 1.0


def check_score(peaks: Peaks, score: Score | Counts, *, aligned: bool = False) -> Verdict:
    """The verdict, with what should be labelled in the score's place."""
    written = Verdict(score, {}, int(score.histogram().sum()), peaks.num_clear)
    if isinstance(score, Counts) and score.start_s[0] >= peaks.duration_s:
        detail = f"no window lies within the recording's {peaks.duration_s:.1f} s"
        return replace(written, score=None).adding(Finding.MISMATCH, detail)
    if not peaks.has_notes:
        return written.adding(Finding.UNSURE, "the model hears no clear notes")
    if not aligned and (of_movements := _check_movements(peaks, score)):
        return replace(of_movements, score_notes=written.score_notes)

    found = written
    semitones, may_be_overtones = _best_shift(peaks, score)
    if semitones:
        score = transposed(score, semitones)
        found = replace(found, semitones=semitones)
        found = found.adding(Finding.TRANSPOSED, describe_shift(semitones))
    if repeats := _other_repeats(peaks, score):
        detail, score = repeats
        found = found.adding(Finding.REPEATS, detail)

    found = _with_doubts_settled(peaks, replace(found, score=score), aligned)
    score = found.score or score
    fit = measure_fit(peaks, score)
    found = replace(found, confidence=fit.confidence)
    if fit.is_believed:
        return _with_passages(peaks, found, score, aligned) if isinstance(score, Score) else found
    written = replace(written, confidence=fit.confidence)
    overtones = "it fits better at another pitch, but the model may be hearing overtones"
    if doubt := peaks.why_unreliable(written.score_notes) or overtones * may_be_overtones:
        return _with_doubts_settled(peaks, written.adding(Finding.UNSURE, doubt), aligned)
    what = "the counts fit" if isinstance(score, Counts) else "the score fits"
    detail = f"{what} no better than another piece's would, at any pitch"
    return replace(written, score=None).adding(Finding.MISMATCH, detail)


def _check_movements(peaks: Peaks, score: Score | Counts) -> Verdict | None:
    """The verdict on some movements of a whole work, if they explain all of the recording."""
    if isinstance(score, Counts) or (movements := score.movements) is None:
        return None
    first, last = played_movements(peaks, movements)
    if last - first + 1 == len(movements.outlines):
        return None
    name, chosen = movements.select(first, last)
    if not len(chosen.notes):
        return None
    found = check_score(peaks, chosen)
    if found.findings.keys() & {Finding.UNSURE, Finding.MISMATCH, Finding.PARTIAL_SCORE}:
        return None
    findings = {Finding.MOVEMENT: f"the recording holds {name}", **found.findings}
    return replace(found, findings=findings, movement=name)


def _best_shift(peaks: Peaks, score: Score | Counts) -> tuple[int, bool]:
    """The semitones to add, and whether a better pitch was passed over as an overtone's."""

    def fit_at(semitones: int) -> Fit:
        moved = transposed(score, semitones)
        # Any few counts fit among many notes at some pitch, so moved ones must explain them all.
        return (
            measure_fit(peaks, moved)
            if isinstance(moved, Score)
            else measure_shape_fit(peaks, moved)
        )

    written = measure_fit(peaks, score)
    if written.confidence > 1 / 2:
        return 0, False
    fits = {shift: fit_at(shift) for shift in likeliest_shifts(peaks, score.histogram())}
    semitones = max(fits, key=lambda shift: fits[shift].found)
    best = fits[semitones]
    if not best.is_believed or best.confidence < 2 * written.confidence:
        return 0, False
    least = SURE_CONFIDENCE if written.is_believed else _CORRECTED_CONFIDENCE
    if peaks.may_hold_overtones(int(score.histogram().sum())) and best.confidence < SURE_CONFIDENCE:
        # A bell's hum is heard more clearly than its note, so the octave stays as it is written.
        semitones = (semitones + 6) % 12 - 6
        if not semitones or not fit_at(semitones).is_believed:
            return 0, True
    return semitones * (best.confidence >= least), False


def _other_repeats(peaks: Peaks, score: Score | Counts) -> tuple[str, Score | Counts] | None:
    """The words for the repeats that were played, and the score with those."""
    if isinstance(score, Score):
        return played_unfolding(peaks, score)
    if not (ratio := played_ratio(peaks, score)):
        return None
    # Counts that stay too low do no harm, since the other notes are kept. Raising them could.
    fit = measure_shape_fit(peaks, score)
    if not fit.is_believed or (ratio > 1 and fit.confidence < _CORRECTED_CONFIDENCE):
        return None
    cause = "is not counted" if ratio > 1 else "is not played"
    return (
        f"the recording has about {ratio:.2f} times the counted notes, as if a repeat {cause}, "
        "and the counts are scaled to that"
    ), scaled(score, ratio)


def _with_doubts_settled(peaks: Peaks, found: Verdict, aligned: bool) -> Verdict:
    if not isinstance(counted := found.score, Score):
        return found
    if (heard := heard_reading(peaks, counted, aligned=aligned)) is counted:
        return found
    return replace(found, score=heard).adding(Finding.OPTIONAL, describe_reading(counted, heard))


def _with_passages(peaks: Peaks, found: Verdict, score: Score, aligned: bool) -> Verdict:
    """Adds the passages that one side lacks, and times that are not what they were said to be."""
    anchors = find_anchors(peaks, score.notes)
    notes = score.written
    if (unplayed := unplayed_notes(peaks, score.notes, anchors)).any():
        notes = notes.select(np.interp(notes.onset_s, score.notes.onset_s, unplayed) < 1 / 2)
        detail = f"{np.sum(~unplayed)} of the score's {len(unplayed)} notes are played"
        excerpt = Score(notes, beats=score.beats)
        found = replace(found, score=excerpt).adding(Finding.EXCERPT, detail)
    if len(spans_s := unwritten_spans(peaks, score.notes, anchors)):
        spans = ", ".join("-".join(map(seconds_to_clock, span)) for span in spans_s)
        found = found.adding(Finding.PARTIAL_SCORE, f"the score has nothing for {spans}")
    if aligned and np.quantile(abs(anchors.audio_s - anchors.score_s), 0.8) > _LOOSE_S:
        onset_s, offset_s = anchors.to_audio(notes.onset_s), anchors.to_audio(notes.offset_s)
        beats = score.beats and replace(score.beats, time_s=anchors.to_audio(score.beats.time_s))
        retimed = Score(replace(notes, onset_s=onset_s, offset_s=offset_s), beats=beats)
        detail = "the score's times are not the recording's, and were aligned"
        found = replace(found, score=retimed).adding(Finding.RETIMED, detail)
    return found

"""Labels from corrections, which are the whole truth within their checked passages."""

from dataclasses import replace

import numpy as np

from countem_tf.alignment.fit import Fit
from countem_tf.alignment.peaks import find_peaks
from countem_tf.alignment.transposition import DOUBTFUL_SEMITONES, transposed
from countem_tf.alignment.verdicts import Finding
from countem_tf.inference.confidence import note_confidence
from countem_tf.inference.decode import decode_notes
from countem_tf.labeling.durations import cut_short
from countem_tf.labeling.labels import Labels
from countem_tf.labeling.masks import all_keys, is_sounding, outside
from countem_tf.labeling.matched import as_heard, exact_times_s
from countem_tf.labeling.matching import assign_peaks
from countem_tf.labeling.pair import Labelled, Pair
from countem_tf.labeling.parts import doubling
from countem_tf.notes import LOWEST_PITCH, SLIVER_S, Notes
from countem_tf.scores.score import Score
from countem_tf.spans import is_within

# How far from its attack an onset is placed by hand, as a standard deviation.
_HAND_SPREAD_S = 0.015
# An attack this near to the edge of a passage may have been given to either side.
_EDGE_S = 0.05
# The share of another recording's corrections that might be heard.
_CHANCE_SHARE = 0.2


def with_corrections(found: Labelled) -> Labelled:
    """Where no score is used, the checked notes take its place in the pair and the verdict."""
    pair, verdict, end_s = found.pair, found.verdict, found.pair.peaks.duration_s
    corrections, detail = pair.corrections.until(end_s), ""
    if not corrections.checked_s:
        detail = f"no checked passage lies within the recording's {end_s:.1f} s"
        finding = Finding.CORRECTED if found.labels else Finding.MISMATCH
        return replace(found, verdict=verdict.adding(finding, detail))
    if lost := len(pair.corrections.checked_notes) - len(corrections.checked_notes):
        detail = f"{lost} of the checked notes lie past the recording's end, at {end_s:.1f} s"

    pair, rest = replace(pair, corrections=corrections), found.labels or _no_labels(pair)
    if step := _semitone_to_corrections(pair):
        heard = pair.peaks.activations.transposed(step)
        pair = replace(pair, peaks=find_peaks(heard, pair.settings.peak_radius_frames))
        rest = rest.mapped(lambda notes: transposed(notes, step))
    played, is_heard = _at_attacks(pair)
    if not rest.is_scored:
        pair = replace(pair, score=Score(played), has_score=False)
        verdict = replace(verdict, score=pair.score, score_notes=len(played))
        fit = corrections_fit(is_heard.sum(), len(played))
        if fit.found < fit.chance and pair.settings.checks:
            verdict = verdict.adding(Finding.UNSURE, "the model hears few of the checked notes")
    labels = _overruled(pair, Score(as_heard(pair.peaks, played)), rest)
    return Labelled(pair, verdict.adding(Finding.CORRECTED, detail), labels)


def corrections_fit(num_heard: float, num_checked: float) -> Fit:
    """Of checked notes, of which so many are heard at their times."""
    return Fit(num_heard, _CHANCE_SHARE * num_checked, num_checked)


def _no_labels(pair: Pair) -> Labels:
    """Nothing is assumed, but that a note which is heard may sound on into a checked passage."""
    everything = all_keys(np.array([[0, pair.peaks.duration_s + 1]]))
    heard = decode_notes(pair.model, pair.peaks.activations)
    return Labels(Notes.of(), everything, sounding=heard, basis="nothing")


def _overruled(pair: Pair, played: Score, rest: Labels) -> Labels:
    """The checked notes, even those that are not heard, and elsewhere the labels of the `rest`."""
    checked_s, end_s = pair.corrections.checked, pair.peaks.duration_s
    notes = played.notes
    onsets = replace(notes, offset_s=notes.onset_s)

    def unchecked(own: Notes) -> Notes:
        is_checked = is_within(checked_s, own.onset_s)
        return own.select(~is_checked & ~is_sounding(onsets, own.onset_s, own.pitch))

    ignored, rest = outside(rest.ignored, checked_s), rest.mapped(unchecked)
    edges_s = checked_s[(checked_s > 0) & (checked_s < end_s - _EDGE_S)]
    doubles = doubling(played, notes, notes.onset_s, notes.offset_s)
    return replace(
        rest,
        notes=cut_short(Notes.merged([notes, rest.notes]), end_s),
        ignored=Notes.merged([ignored, all_keys(edges_s[:, None] + [-_EDGE_S, _EDGE_S])]),
        doubles=Notes.merged([doubles, rest.doubles]),
        tuning_semitones=pair.peaks.activations.tuning_semitones,
        passages=pair.peaks.activations.passages,
        checked_s=checked_s,
    )


def _at_attacks(pair: Pair) -> tuple[Notes, np.ndarray]:
    """Each checked note moves to a near peak of its key, all the way if that peak is clear.

    Also gives `[notes]`: whether each has an audible one.
    """
    notes, peaks = pair.corrections.checked_notes.on_keyboard(), pair.peaks
    peak_s, peak = exact_times_s(pair.model, peaks), np.full(len(notes), -1)
    # Parts in unison share an attack.
    for own in notes.groups("part").values():
        keys, spread_s = notes.pitch[own] - LOWEST_PITCH, np.full(len(own), _HAND_SPREAD_S)
        peak[own] = assign_peaks(peaks, peak_s, keys, notes.onset_s[own], spread_s)
    # The appended zeros are what index -1, no peak, looks up.
    is_heard = np.r_[peaks.is_audible, False][peak]
    trust = np.minimum(2 * np.r_[peaks.strength, 0.0][peak], 1)
    onset_s = np.maximum(notes.onset_s + trust * (np.r_[peak_s, 0.0][peak] - notes.onset_s), 0)
    offset_s = np.maximum(notes.offset_s, onset_s + SLIVER_S)
    return notes.changed(onset_s=onset_s, offset_s=offset_s), is_heard


def _semitone_to_corrections(pair: Pair) -> int:
    """What to add to the keys heard, -1 to 1, as `semitone_to_score` finds it for a score.

    It is 1 if "45 cents sharp" is 55 flat to whoever corrected it, or if a singer has drifted flat.
    """
    if pair.settings.tuning_cents is not None:
        return 0
    heard, notes = pair.peaks.activations, pair.corrections.checked_notes
    most = 1 - DOUBTFUL_SEMITONES * heard.has_steady_tuning
    steps = [0, *(step for step in (-1, 1) if abs(heard.tuning_semitones - step) <= most)]
    # In notes. The next key must win by one.
    found = [note_confidence(heard, transposed(notes, -s), 0).sum() - abs(s) for s in steps]
    return steps[np.argmax(found)]

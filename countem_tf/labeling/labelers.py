"""From a recording's activations and its score to labels: pair, check, label."""

from dataclasses import replace

from countem_tf.alignment.check import check_score
from countem_tf.alignment.verdicts import Finding, Verdict
from countem_tf.labeling.corrected import with_corrections
from countem_tf.labeling.counted import counted_labels
from countem_tf.labeling.durations import unlabelled_sustain
from countem_tf.labeling.labels import Labels
from countem_tf.labeling.matched import matched_labels
from countem_tf.labeling.pair import Labelled, Pair
from countem_tf.labeling.partials import hears_partials
from countem_tf.labeling.parts import share_out_parts
from countem_tf.labeling.supervised import supervised_labels
from countem_tf.labeling.top_k import top_k_labels
from countem_tf.labeling.unscored import own_labels
from countem_tf.labeling.unwritten import Unwritten
from countem_tf.scores.score import Counts

_BY_NAME = {
    "matched": matched_labels,
    "counted": counted_labels,
    "top_k": top_k_labels,
    "supervised": supervised_labels,
}


def check_and_label(
    pair: Pair, known: Verdict | None = None, *, unscored: bool = False
) -> Labelled:
    """Checks the pair, unless its verdict is `known`, and labels it if it can be used.

    Corrections overrule a score. With `unscored`, the model's own notes stand in for a missing one.
    """
    if pair.has_score:
        found = _from_score(pair, known)
    elif unscored:
        found = Labelled(pair, Verdict(pair.score, {Finding.UNSCORED: ""}), own_labels(pair))
    else:
        found = Labelled(pair, Verdict(None), None)
    return with_corrections(found) if pair.corrections.checked_s else found


def _from_score(pair: Pair, known: Verdict | None) -> Labelled:
    verdict = known or _check(pair)
    if verdict.score is None or Finding.MISMATCH in verdict.findings:
        return Labelled(pair, verdict, None)
    pair = replace(pair, score=verdict.score)
    labels = label_pair(pair)
    if pair.settings.checks and pair.peaks.has_notes:
        unwritten = Unwritten(pair, labels)
        if not known and unwritten.is_other_music:
            detail = "only a part of the music is written, and the other notes are kept as heard"
            verdict = verdict.adding(Finding.PART, detail)
        labels = unwritten.kept(is_a_part=Finding.PART in verdict.findings)
    return Labelled(pair, verdict, labels)


def label_pair(pair: Pair) -> Labels:
    """The labels of the settings' labeler. Counts have no notes to match, and get `counted`."""
    name = pair.settings.labeler
    labeler = _BY_NAME["counted" if name == "matched" and isinstance(pair.score, Counts) else name]
    labels, heard = labeler(pair), pair.peaks.activations
    if labeler in (counted_labels, top_k_labels):
        labels = replace(labels, notes=share_out_parts(pair, labels.notes))
    if name != "supervised" and not hears_partials(pair.peaks, labels.notes):
        sounding = unlabelled_sustain(labels.notes, heard, pair.model.sustain_threshold)
        labels = replace(labels, sounding=sounding)
    return replace(labels, tuning_semitones=heard.tuning_semitones, passages=heard.passages)


def _check(pair: Pair) -> Verdict:
    if not pair.settings.checks:
        return Verdict(pair.score, {Finding.UNCHECKED: ""}, int(pair.score.histogram().sum()))
    found = check_score(pair.peaks, pair.score, aligned=pair.aligned)
    if not pair.drift_semitones or found.score is None:
        return found
    side = "flat" if pair.drift_semitones > 0 else "sharp"
    drift = f"its tuning is unsteady and about a semitone {side}; the written pitches are kept"
    return found.adding(Finding.OK, drift)

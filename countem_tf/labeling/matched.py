"""The matched labeler: each note of the score takes a peak near its aligned time."""

import numpy as np

from countem_tf.alignment.peaks import Peaks
from countem_tf.inference.decode import MIN_NOTE_S
from countem_tf.labeling.durations import cut_short, note_offsets
from countem_tf.labeling.labels import Labels
from countem_tf.labeling.masks import all_keys, unheard_notes, unwritten_ornaments
from countem_tf.labeling.matching import match_notes
from countem_tf.labeling.ornaments import ornament_signs, play_out_ornaments
from countem_tf.labeling.pair import Pair
from countem_tf.labeling.partials import hears_partials
from countem_tf.labeling.parts import doubling
from countem_tf.models.contract import Transcriber
from countem_tf.notes import DEFAULT_VELOCITY, LOWEST_PITCH, Notes
from countem_tf.scores.score import Score
from countem_tf.timing import frames_to_seconds


def matched_labels(pair: Pair) -> Labels:
    """The notes with a credible match, and those heard at an ornament's sign.

    The score's other notes are left out of the loss.
    """
    peaks, alignment = pair.peaks, pair.alignment
    peak_s = exact_times_s(pair.model, peaks)
    matches = match_notes(peaks, peak_s, alignment)
    kept = matches.credible
    onset_s = np.maximum(matches.onset_s[kept], 0)
    offset_s = note_offsets(peaks, alignment, matches.onset_s)[kept]
    offset_s = np.maximum(offset_s, onset_s + MIN_NOTE_S)
    written = alignment.notes.select(kept).changed(onset_s=onset_s, offset_s=offset_s)
    assert isinstance(pair.score, Score)
    doubles = doubling(pair.score, alignment.notes.select(kept), onset_s, offset_s)
    is_spare = matches.spare(peaks.is_clear)
    spare_s = np.maximum(peak_s[is_spare], 0)
    spare = Notes.of(spare_s, spare_s, peaks.key[is_spare] + LOWEST_PITCH)
    notes = cut_short(as_heard(peaks, play_out_ornaments(written, spare)), peaks.duration_s)
    # On an unfamiliar sound, a peak beside a note is likelier to be another note's partial.
    is_sure = (peaks.probability > pair.model.onset_threshold) & (not hears_partials(peaks, notes))
    masks = [
        unheard_notes(alignment, matches),
        # An ornament's softer notes may have gone unheard.
        ornament_signs(alignment),
        unwritten_ornaments(peaks.onsets(is_sure & is_spare), notes),
        all_keys(alignment.gaps_s),
    ]
    return Labels(notes, Notes.merged(masks), doubles=as_heard(peaks, doubles))


def as_heard(peaks: Peaks, notes: Notes) -> Notes:
    """With the recording's velocities, and of all that the score says only who plays."""
    velocity = np.full(len(notes), DEFAULT_VELOCITY)
    if (loudness := peaks.activations.velocity) is not None:
        frames = np.minimum(peaks.activations.nearest_frame(notes.onset_s), len(loudness) - 1)
        velocity = np.clip(127 * loudness[frames, notes.pitch - LOWEST_PITCH], 1, 127)
    players = {"part": notes.part, "program": notes.program, "staff": notes.staff}
    return Notes.of(notes.onset_s, notes.offset_s, notes.pitch, velocity, **players)


def exact_times_s(model: Transcriber, peaks: Peaks) -> np.ndarray:
    """`[peaks]`: each one's time within its frame."""
    onset = np.pad(peaks.activations.onset, [(1, 1), (0, 0)])
    around = (onset[peaks.frame + step, peaks.key] for step in range(3))
    shift = np.asarray(model.peak_shift_frames(*around), np.float64)
    return frames_to_seconds(peaks.frame + shift, peaks.activations.hop_samples)

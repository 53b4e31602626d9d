"""Notes that the model hears and the labels lack: its mistakes, or what the score leaves out.

Training should unlearn the first and keep the second. A mistake stays close to a labelled note: a
false repeat, the next key, a partial. The rest of the music does not.
"""

from dataclasses import replace

import numpy as np

from countem_tf.inference.decode import notes_at, onset_peaks
from countem_tf.labeling.labels import Labels
from countem_tf.labeling.masks import is_sounding, widened
from countem_tf.labeling.ornaments import ORNAMENT_SEMITONES
from countem_tf.labeling.pair import Pair
from countem_tf.labeling.partials import hears_partials
from countem_tf.notes import LOWEST_PITCH, Notes
from countem_tf.timing import frames_to_seconds

# A score is a part of the music if there are this many other notes for each of its own.
_PART_SHARE = 0.15
_LEAST_NOTES = 5


class Unwritten:
    """Sorts the onsets that `pair`'s model hears beside `labels`. Each mask is over those."""

    def __init__(self, pair: Pair, labels: Labels) -> None:
        self._model, self._heard = model, heard = pair.model, pair.peaks.activations
        self._labels, notes = labels, labels.notes
        self._may_be_partials = hears_partials(pair.peaks, notes)
        self._frame, self._key = np.nonzero(onset_peaks(model, heard.onset, model.onset_threshold))
        time_s, pitch = frames_to_seconds(self._frame, heard.hop_samples), self._key + LOWEST_PITCH
        self._onsets = Notes.of(time_s, time_s, pitch)

        onsets = replace(notes, offset_s=notes.onset_s)
        is_spare = ~is_sounding(onsets, time_s, pitch)
        steps = (0, *ORNAMENT_SEMITONES)
        is_near = np.any([is_sounding(notes, time_s, pitch + step) for step in steps], axis=0)
        self._is_near = is_spare & is_near
        # In a passage that the score lacks, the loss leaves out everything already.
        self._is_far = is_spare & ~is_near & ~is_sounding(labels.ignored, time_s, pitch)
        # A partial begins with its note, so one that begins with no label on any key is none.
        on_one_key = replace(onsets, pitch=np.zeros_like(notes.pitch))
        self._is_alone = self._is_far & ~is_sounding(on_one_key, time_s, np.zeros_like(pitch))

    @property
    def is_other_music(self) -> bool:
        """Whether the score is only a part of what is played."""
        written = len(self._labels.notes)
        if self._may_be_partials:
            return bool(self._is_alone.sum() > written / 2)
        return bool(self._is_far.sum() > max(_PART_SHARE * written, _LEAST_NOTES))

    def kept(self, *, is_a_part: bool) -> Labels:
        """The labels, with the rest of the music either labelled too or left out of the loss."""
        labels, unsure = self._labels, self._onsets.select(self._is_alone)
        if is_a_part and not self._may_be_partials:
            labels = replace(labels, others=self._notes(self._is_far))
            unsure = self._notes(self._is_near)
        ignored = Notes.merged([labels.ignored, widened(unsure)])
        knows_lengths = labels.knows_lengths and not is_a_part
        return replace(labels, ignored=ignored, knows_lengths=knows_lengths)

    def _notes(self, which: np.ndarray) -> Notes:
        return notes_at(self._model, self._heard, self._frame[which], self._key[which])

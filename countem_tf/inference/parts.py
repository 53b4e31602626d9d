"""Who plays each note. TensorFlow ops, shared with the SavedModel and with a stream.

A note's evidence is the mean of the part head over its first frames. Each note that ends where
this one begins then speaks for its own part, and more so the nearer its pitch, so a line stays on
its track. Only earlier notes speak, so a stream tells players apart as a file does.
"""

from collections.abc import Sequence

import numpy as np
import tensorflow as tf

from countem_tf.errors import InputError
from countem_tf.inference.activations import Activations
from countem_tf.inference.options import NoteOptions
from countem_tf.inference.presence import is_present
from countem_tf.models.contract import Transcriber
from countem_tf.notes import LOWEST_PITCH, Notes
from countem_tf.scores.families import are_families
from countem_tf.scores.parts import find_parts
from countem_tf.scores.unisons import merge_unisons
from countem_tf.timing import seconds_to_frames

#: How many earlier notes may speak, by the order of their ends.
EARLIER_NOTES = 8
#: One may overlap the note by this much, and its say halves over a rest and a leap of these sizes.
OVERLAP_S, REST_S, LEAP_SEMITONES = 0.04, 0.5, 2.0
LINE_WEIGHT = 0.5
#: A second part gets the note too if its own evidence is above this.
UNISON_THRESHOLD = 0.6


def check_parts(model: Transcriber, wanted: Sequence[str]) -> list[str]:
    """The model's own spelling of each name. It must know parts, even if none is named."""
    if not model.parts:
        raise InputError(
            "this model knows no parts, which --separate and --parts need. Train one on recordings "
            "with scores that have several: countem train FOLDER, and give it as --model."
        )
    return find_parts("the model", model.parts, wanted)


def separate(model: Transcriber, activations: Activations, notes: Notes) -> Notes:
    """The notes with their parts. A unison gives a note to each."""
    with tf.device("CPU"):
        played = share_out(model, activations.part, tf.constant(notes.rows()))
    return with_parts(model, notes, played.numpy())


def share_out(model: Transcriber, part: tf.Tensor, rows: tf.Tensor) -> tf.Tensor:
    """`who_plays` in a whole recording, where only the families that are present get notes."""
    heard = evidence(model, part, rows)
    if are_families(model.parts):
        heard = tf.where(is_present(rows, heard), heard, -1)
    return who_plays(rows, heard)


def keep_parts(model: Transcriber, notes: Notes, options: NoteOptions) -> Notes:
    """Those of the parts that are asked for. Unless they stay separate, a unison is one note."""
    if options.parts:
        notes = notes.select(np.isin(notes.column("part"), check_parts(model, options.parts)))
    return merge_unisons(notes) if options.parts and not options.separate else notes


def with_parts(model: Transcriber, notes: Notes, played: np.ndarray) -> Notes:
    """A note for each true entry of `played`, `[notes, parts]`."""
    note, part = np.nonzero(played)
    names, programs = np.array(model.parts, object)[part], np.array(model.programs)[part]
    return notes.select(note).changed(part=names, program=programs)


def evidence(model: Transcriber, part: tf.Tensor, rows: tf.Tensor) -> tf.Tensor:
    """`[n, parts]` for `[n, 4]` notes, from `[frames, 88, parts]`."""
    edges = tf.round(seconds_to_frames(rows[:, :2], model.hop_samples))
    first, stop = tf.unstack(tf.cast(edges, tf.int64), axis=1)
    frames = tf.ragged.range(first, first + tf.clip_by_value(stop - first, 1, model.part_frames))
    note, last = frames.value_rowids(), tf.shape(part, out_type=tf.int64)[0] - 1
    keys = tf.gather(tf.cast(rows[:, 2], tf.int64) - LOWEST_PITCH, note)
    values = tf.gather_nd(part, tf.stack([tf.clip_by_value(frames.values, 0, last), keys], axis=1))
    return tf.math.unsorted_segment_mean(values, note, tf.size(first))


def who_plays(rows: tf.Tensor, evidence: tf.Tensor) -> tf.Tensor:
    """`[n, parts]` booleans, at least one for each note."""
    onset_s, offset_s, pitch, _ = tf.unstack(tf.cast(rows, tf.float64), 4, axis=1)
    by_end = tf.argsort(offset_s + 1e-9 * pitch, stable=True)
    ended = tf.searchsorted(tf.gather(offset_s, by_end), onset_s + OVERLAP_S, side="right")
    places = ended[:, tf.newaxis] - 1 - tf.range(EARLIER_NOTES)
    earlier = tf.gather(by_end, tf.maximum(places, 0))
    rest_s = tf.nn.relu(onset_s[:, tf.newaxis] - tf.gather(offset_s, earlier))
    leap = tf.abs(pitch[:, tf.newaxis] - tf.gather(pitch, earlier))
    speaks = (places >= 0) & (tf.gather(onset_s, earlier) < onset_s[:, tf.newaxis])
    say = tf.cast(tf.where(speaks, 0.5 ** (rest_s / REST_S + leap / LEAP_SEMITONES), 0), tf.float32)
    line = tf.reduce_sum(say[:, :, tf.newaxis] * tf.gather(evidence, earlier), axis=1)
    best = tf.argmax(evidence + LINE_WEIGHT * line, axis=1)
    return tf.one_hot(best, tf.shape(evidence)[1], True, False) | (evidence > UNISON_THRESHOLD)

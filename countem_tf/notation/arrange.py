"""Notes from anywhere and a user's choices, to a sheet."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from countem_tf.errors import InputError
from countem_tf.notation.bars import to_beats, usual_count
from countem_tf.notation.beats import Beats, Meter
from countem_tf.notation.choices import Choices
from countem_tf.notation.sheet import Sheet, to_sheet
from countem_tf.notation.tracking import find_beats
from countem_tf.notes import SLIVER_S, Notes
from countem_tf.scores.doubts import overrule
from countem_tf.scores.limits import MAX_BARS, check_length
from countem_tf.scores.unisons import merge_unisons

_NO_PULSE_BPM = 60
_MOST_BEATS = 2 * MAX_BARS
_logger = logging.getLogger(__name__)


def arrange(source: Path, notes: Notes, choices: Choices) -> Sheet:
    """`source` names the notes in messages."""
    spans_s = np.asarray(notes.pedal_s, float)
    notes = _checked(source, notes)
    is_rising = (np.diff(np.r_[0, spans_s.flat]) >= 0).all() and np.isfinite(spans_s).all()
    if spans_s.size and not (spans_s.shape[1:] == (2,) and is_rising):
        raise InputError("pedal_s must be [spans, 2]: rising times at which it goes down and up.")
    spans_s = spans_s.reshape(-1, 2)
    spans_s = spans_s[spans_s[:, 0] < notes.offset_s.max()].clip(max=notes.offset_s.max() + 60)
    found = beats = _find_beats(notes, choices)
    if beats is None:
        tempo_bpm, meter = choices.tempo_bpm or _NO_PULSE_BPM, choices.meter or Meter(4, 4)
        _logger.warning(
            f"{source}: no pulse was found, so it is written against a steady {tempo_bpm:g} beats "
            "a minute. If it has one, give --tempo, or tap it and give --beats_file."
        )
        index = np.arange(2 + int((notes.onset_s[-1] - notes.onset_s[0]) * tempo_bpm / 60))
        time_s = notes.onset_s[0] + index * 60 / tempo_bpm
        beats = Beats(time_s, index % meter.beats + 1, {0: meter})
    if np.ptp(to_beats(beats, np.r_[0, beats.time_s, notes.offset_s, spans_s.flat])) > _MOST_BEATS:
        raise InputError(f"{source}: is over {_MOST_BEATS:,} beats long. Split it, or check them.")
    notes = replace(notes, pedal_s=spans_s)
    sheet = to_sheet(notes, beats, key=choices.key, instrument=choices.instrument)
    return replace(sheet, has_pulse=found is not None)


def _checked(source: Path, notes: Notes) -> Notes:
    """Those on the 88 keys, with each part's unisons as one note."""
    if not (np.isfinite(notes.rows()).all() and notes.onset_s.min(initial=0) >= 0):
        raise InputError(f"{source}: has times below zero, or no numbers. Give seconds from 0.")
    notes = overrule(notes).likely()
    check_length(source, notes=len(notes), seconds=notes.rows()[:, :2].max(initial=0))
    if not len(kept := notes.on_keyboard()):
        raise InputError(f"{source}: has no notes to write. Give pitched notes, from A0 to C8.")
    if outside := len(notes) - len(kept):
        _logger.warning("%s: %d notes outside the 88 keys are left out.", source, outside)
    kept = kept.changed(offset_s=np.maximum(kept.offset_s, kept.onset_s + SLIVER_S))
    parts = [merge_unisons(kept.select(own)) for own in kept.groups("part").values()]
    return Notes.merged(parts) if parts[1:] else parts[0]


def _find_beats(notes: Notes, choices: Choices) -> Beats | None:
    """Given beats may count the eighths of 6/8. Bars that contradict the metre give way to it."""
    meter, given = choices.meter, choices.beats
    count = usual_count(given) if given else None
    if given and count and Meter(count, 8).is_compound and (not meter or meter.count == count):
        meter, given = meter or Meter(count, 8), find_beats(notes, given=given) or given
        is_beat = given.place % 3 == 1
        given = Beats(given.time_s[is_beat], given.place[is_beat] // 3 + 1)
    elif given and count and meter and count != meter.beats:
        given = replace(given, place=np.zeros_like(given.place))
    beats = find_beats(notes, meter=meter, tempo_bpm=choices.tempo_bpm, given=given)
    return replace(beats, meters={0: meter}) if beats and meter else beats

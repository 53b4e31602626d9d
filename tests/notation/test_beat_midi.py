"""The tempo map, read back by pretty_midi."""

import numpy as np
import pretty_midi
import pytest

from countem_tf.notation.beats import Beats, Meter
from countem_tf.notation.midi import write_beat_midi
from countem_tf.notes import Notes


def written(tmp_path, beats, pedal_s=()):
    onset_s = np.sort(np.random.default_rng(0).uniform(0, beats.time_s[-1] + 3, 40))
    notes = Notes.of(
        onset_s, onset_s + 0.2, 40 + np.arange(40), pedal_s=np.reshape(pedal_s, (-1, 2))
    )
    write_beat_midi(tmp_path / "a.mid", notes, beats)
    song = pretty_midi.PrettyMIDI(str(tmp_path / "a.mid"))
    found = sorted((note.start, note.end) for note in song.instruments[0].notes)
    np.testing.assert_allclose(found, notes.rows()[:, :2], atol=0.004)
    return song


def distance_s(wanted_s, found_s):
    return np.abs(wanted_s[:, None] - found_s).min(axis=1).max()


@pytest.mark.parametrize("first_s", [0, 0.1, 0.7, 9.3])
@pytest.mark.parametrize("meter", [None, Meter(3, 8), Meter(9, 8), Meter(3, 2)])
def test_bar_lines_fall_on_downbeats_and_notes_keep_their_times(tmp_path, first_s, meter):
    place = np.array([3, 1, 2, 3, 1, 2, 3, 1, 2, 1, 2, 3, 1, 2])
    time_s = first_s + np.r_[0, np.random.default_rng(1).uniform(0.4, 0.8, 13).cumsum()]
    song = written(tmp_path, Beats(time_s, place, meter and {0: meter}, {0: -3, 7: 2}))
    ticks = np.array([song.time_to_tick(at_s) for at_s in time_s[place == 1]])
    changes = song.time_signature_changes
    for tick in ticks:
        last = [c for c in changes if song.time_to_tick(c.time) <= tick][-1]
        bar_ticks = song.resolution * 4 * last.numerator // last.denominator
        assert (tick - song.time_to_tick(last.time)) % bar_ticks == 0
    count, unit = meter or (3, 4)
    signatures = [(change.numerator, change.denominator) for change in changes]
    assert signatures[-3:] == [(count, unit), (count * 2 // 3, unit), (count, unit)]
    keys = [(change.key_number, change.time) for change in song.key_signature_changes]
    assert keys == [(3, 0), (2, pytest.approx(time_s[7], abs=1e-3))]


def test_a_long_pause_keeps_the_bar_lines(tmp_path):
    time_s = np.r_[0:4:0.5, 60:64:0.5]
    song = written(tmp_path, Beats(time_s, np.arange(16) % 4 + 1))
    assert distance_s(time_s[::4], song.get_downbeats()) < 1e-3


def test_one_beat_is_enough_and_the_pedal_is_kept(tmp_path):
    song = written(tmp_path, Beats(np.array([1.0]), np.array([1])), pedal_s=np.array([[1, 2.5]]))
    changes = [(c.number, c.value, round(c.time, 2)) for c in song.instruments[0].control_changes]
    assert changes == [(64, 127, 1), (64, 0, 2.5)]

"""A score's beats, metre and key, in each format. By default a quarter is half a second."""

import guitarpro
import mido
import numpy as np
import pytest
from midi_tracks import track, write_tracks
from musicxml_text import musicxml

from countem_tf.alignment.transposition import transposed
from countem_tf.scores.beats import Beats, Meter
from countem_tf.scores.midi_beats import read_midi_beats
from countem_tf.scores.read import read_score


def key(sharps, more=""):
    return f"{{<attributes><key><fifths>{sharps}</fifths></key>{more}</attributes>}}"


def read(tmp_path, *parts):
    (path := tmp_path / "score.musicxml").write_text(musicxml(*parts))
    return read_score(path)


@pytest.mark.parametrize(
    ("music", "quarters", "places"),
    [
        ("3/4 C4 | D4*3 | E4*2", [0, 1, 2, 3, 4, 5], [3, 1, 2, 3, 1, 2]),
        ("2/4 C4*0.5 | D4*2", [0.5, 1.5], [1, 2]),
        ("6/8 C4*0.5 | D4*3 | 2/2 E4*4", [0.5, 2, 3.5, 5.5], [1, 2, 1, 2]),
        ("3/8 C4*1.5", [0, 0.5, 1], [1, 2, 3]),
        # The upbeat completes the last bar, on the way back and on the way on.
        ("3/4 C4 | D4*2 :| | E4 | F4*3", range(10), [3, 1, 2, 3, 1, 2, 3, 1, 2, 3]),
        ("2/4 C4 | D4*2 | [1 E4 ] :| | [2 F4 ] || | G4 | A4*2", range(11), [2, 1] * 5 + [2]),
        ("2/4 C4*2 | D4*5 | E4*2", range(9), [1, 2, 1, 2, 3, 4, 5, 1, 2]),
        ("2/4 C4*2 |. | D4 | E4*2", range(5), [1, 2, 3, 1, 2]),
    ],
)
def test_upbeats_repeats_and_odd_bars(tmp_path, music, quarters, places):
    beats = read(tmp_path, music).beats
    assert beats.time_s == pytest.approx(np.array(quarters) / 2)
    assert beats.place.tolist() == places


def test_a_grace_note_before_the_first_bar_delays_beats_and_notes_alike(tmp_path):
    score = read(tmp_path, "2/4 gD4 C4 E4")
    assert score.beats.time_s == pytest.approx(score.notes.onset_s[1:])


def test_each_way_through_the_repeats_has_its_own_signatures_at_any_pitch(tmp_path):
    score = transposed(read(tmp_path, f"2/4 {key(1)} G4*2 | 3/4 {key(-1)} F4*3 :|"), 2)
    assert score.beats.meters == {0: (2, 4), 2: (3, 4), 5: (2, 4), 7: (3, 4)}
    assert score.beats.keys == {0: 3, 2: 1, 5: 3, 7: 1}
    once = min(score.unfoldings, key=lambda way: len(way.written))
    assert (once.beats.meters, once.beats.keys) == ({0: (2, 4), 2: (3, 4)}, {0: 3, 2: 1})


def test_a_movement_has_its_own_upbeat_metre_and_key(tmp_path):
    first, second = " | ".join(["C4*4"] * 12), " | ".join(["D4*3"] * 12)
    score = read(tmp_path, f'4/4 {key(0)} {first} |. | 3/4 {key(2)} "II._Andante" A3 | {second}')
    beats = score.movements.select(1, 1)[1].beats
    assert (beats.time_s[0], beats.place[:3].tolist()) == (0, [3, 1, 2])
    assert (beats.meters, beats.keys) == ({0: (3, 4)}, {0: 2})


def test_a_clarinets_key_is_the_one_that_sounds(tmp_path):
    in_b_flat = key(2, "<transpose><chromatic>-2</chromatic></transpose>")
    assert read(tmp_path, f"{in_b_flat} D4*4").beats.keys == {0: 0}


def test_chosen_beats_keep_the_signatures_in_force():
    meters = {0: Meter(2, 4), 2: Meter(3, 4), 5: Meter(2, 4)}
    beats = Beats(np.arange(7.0), np.array([1, 2, 1, 2, 3, 1, 2]), meters, {0: 1, 2: 4})
    end = beats.select(beats.time_s > 2)
    assert (end.meters, end.keys) == ({0: (3, 4), 2: (2, 4)}, {0: 4})
    assert beats.select(np.isin(beats.time_s, [0, 1, 5, 6])).meters == {0: (2, 4)}


def test_guitar_pro(tmp_path):
    song = guitarpro.Song(tempo=60)
    header, voice = song.measureHeaders[0], song.tracks[0].measures[0].voices[0]
    header.timeSignature = guitarpro.TimeSignature(6, guitarpro.Duration(8))
    song.key = header.keySignature = guitarpro.KeySignature.DMajor
    voice.beats.append(beat := guitarpro.Beat(voice, status=guitarpro.BeatStatus.normal))
    beat.notes.append(guitarpro.Note(beat, string=1, type=guitarpro.NoteType.normal))
    guitarpro.write(song, str(path := tmp_path / "song.gp5"))
    beats = read_score(path).beats
    assert (beats.time_s.tolist(), beats.meters, beats.keys) == ([0, 1.5], {0: (6, 8)}, {0: 2})


def test_midi_with_a_short_first_bar_and_changes_of_tempo_metre_and_key(tmp_path):
    def meter(count, unit):
        return mido.MetaMessage("time_signature", numerator=count, denominator=unit)

    signs = [(0, meter(1, 4)), (480, meter(3, 4)), (1920, meter(6, 8))]
    signs += [(0, mido.MetaMessage("key_signature", key="Gm"))]
    signs += [(1920, mido.MetaMessage("key_signature", key="D"))]
    signs += [(1920, mido.MetaMessage("set_tempo", tempo=1_000_000))]
    beats = read_midi_beats(write_tracks(tmp_path / "a.mid", signs, track("", [60] * 7)))
    assert beats.time_s == pytest.approx([0, 0.5, 1, 1.5, 2, 3.5])
    assert beats.place.tolist() == [3, 1, 2, 3, 1, 2]
    assert (beats.meters, beats.keys) == ({0: (3, 4), 4: (6, 8)}, {0: -2, 4: 2})


@pytest.mark.parametrize(("gap", "error", "has_beats"), [(480, 15, True), (411, 40, False)])
def test_midi_has_beats_only_if_it_was_played_to_its_click(tmp_path, gap, error, has_beats):
    ticks = 480 + gap * np.arange(100) + np.random.default_rng(0).normal(0, error, 100).astype(int)
    notes = [event for tick in ticks.tolist() for event in track("", [60], late=tick, length=99)]
    assert bool(read_midi_beats(write_tracks(tmp_path / "a.mid", notes))) == has_beats

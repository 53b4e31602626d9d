import numpy as np
import pytest
from musicxml_text import musicxml

from countem_tf.errors import InputError
from countem_tf.notes import Notes
from countem_tf.scores.write import write_midi
from countem_tf.synthesis.collection import draw_excerpt, read_collection

WORD = "{<lyric><text>la</text></lyric>}"
SONG = musicxml(
    " | ".join([f"E5{WORD} D5{WORD} E5{WORD} G5{WORD}"] * 12), " | ".join(["C3*2 G2*2"] * 12)
)


def test_a_part_with_words_is_sung_and_the_others_keep_their_programs(tmp_path, caplog):
    (tmp_path / "a.musicxml").write_text(SONG)
    cello = "<midi-instrument><midi-program>43</midi-program></midi-instrument>"
    (tmp_path / "b.xml").write_text(musicxml("|: C3 D3 :|", entry=cello))
    (tmp_path / "c.mxl").write_text("no score")
    song, suite = read_collection(tmp_path)
    assert [(program, len(notes)) for program, notes in song.parts] == [(53, 48), (0, 24)]
    assert [(p, notes.pitch.tolist()) for p, notes in suite.parts] == [(42, [48, 50, 48, 50])]
    assert "c.mxl" in caplog.text
    (tmp_path / "empty").mkdir()
    with pytest.raises(InputError, match="holds no MIDI"):
        read_collection(tmp_path / "empty")


def test_printed_music_gets_timing_and_dynamics_and_stays_together(tmp_path):
    (tmp_path / "a.musicxml").write_text(SONG)
    collection, tempos, duets = read_collection(tmp_path), [], 0
    for seed in range(20):
        parts = {
            who.family: n for who, n in draw_excerpt(np.random.default_rng(seed), collection, 8)
        }
        if len(line := parts.get("sung", Notes.of())) < 8:
            continue
        assert set(line.pitch % 12) == {2, 4, 7}
        assert line.offset_s.max() <= 8
        steps_s = np.diff(line.onset_s)
        assert 0.01 < steps_s.std() / steps_s.mean() < 0.3
        assert line.velocity.std() > 1
        tempos.append(steps_s.mean())
        if "struck" in parts:
            duets += 1
            apart_s = abs(parts["struck"].onset_s[:-1, None] - line.onset_s).min(axis=1)
            assert np.median(apart_s) < 0.06
    assert duets
    assert max(tempos) > 1.2 * min(tempos)


def test_a_song_is_mostly_sung_and_else_played_within_an_instruments_range(tmp_path):
    (tmp_path / "a.musicxml").write_text(SONG)
    collection, rng = read_collection(tmp_path), np.random.default_rng(0)
    parts = [part for _ in range(100) for part in draw_excerpt(rng, collection, 4)]
    tunes = [(who, notes) for who, notes in parts if who.family != "struck"]
    assert {who.part for who, _ in tunes} == {"voice", "bowed", "blown"}
    assert 0.5 < np.mean([who.part == "voice" for who, _ in tunes]) < 0.8
    assert all(who.highest_pitch >= n.pitch.max() for who, n in tunes if who.part != "voice")


def test_midi_is_played_as_it_stands(tmp_path):
    onset_s = np.arange(40) * 0.25
    write_midi(tmp_path / "a.mid", Notes.of(onset_s, onset_s + 0.2, [60] * 40, 99), program=73)
    ((player, notes),) = draw_excerpt(np.random.default_rng(1), read_collection(tmp_path), 3)
    assert 73 in player.programs
    np.testing.assert_allclose(np.diff(notes.onset_s), 0.25, atol=1e-3)
    assert set(notes.velocity) == {99}

import shutil

import numpy as np
import pytest
from sound_files import write_note

from countem_tf.errors import InputError
from countem_tf.notes import Notes
from countem_tf.synthesis import corpus, instruments
from countem_tf.synthesis.corpus import Recipe
from countem_tf.synthesis.instruments import RENDER_RATE_HZ
from countem_tf.synthesis.performer import perform
from countem_tf.synthesis.samples import name_to_pitch
from countem_tf.synthesis.sources import Sources


def cast(folder, instrument, pitches, seed=0, **options):
    rng, onset_s = np.random.default_rng(seed), 0.5 + np.arange(len(pitches))
    return Sources([str(folder)], **options).cast(
        rng, instrument, Notes.of(onset_s, onset_s + 0.5, pitches)
    )


def pitch_of(tone):
    return 69 + 12 * np.log2(np.argmax(np.abs(np.fft.rfft(tone, 4 * RENDER_RATE_HZ))) / 4 / 440)


@pytest.mark.parametrize(
    ("name", "pitch"),
    [
        *[("C4", 60), ("060_f", 60), ("60", 60), ("As3", 58), ("D#1v10", 27), ("Bb2 soft", 46)],
        *[("b3", 59), ("bb3", 58), ("f♯4", 66), ("violin_A4_15_forte", 69), ("037_vl1", 37)],
        *[("take 02 - 64", 64), ("tuba2", None), ("noise", None), ("440", None), ("060_f2", 60)],
    ],
)
def test_names_as_libraries_write_them(name, pitch):
    assert name_to_pitch(name) == pitch


def test_a_recording_is_heard_at_its_label_and_at_the_pitch_asked_for(tmp_path):
    write_note(tmp_path / "kora/A4.wav", 69, lead_s=0.6)
    player, voice, notes = cast(tmp_path, instruments.PIANO, [71])
    audio, _ = perform(np.random.default_rng(0), notes, player, voice, 2 * RENDER_RATE_HZ)
    assert np.argmax(abs(audio) > 0.2 * audio.max()) / RENDER_RATE_HZ == pytest.approx(
        0.5, abs=0.004
    )
    assert pitch_of(audio) == pytest.approx(71, abs=0.1)


def test_ones_own_instrument_takes_any_part_within_its_range(tmp_path):
    for pitch in 60, 64, 68:
        write_note(tmp_path / f"kora/{pitch}.wav", pitch)
    player, voice, notes = cast(tmp_path / "kora", instruments.VIOLIN, [91, 62, 43])
    assert player.decays
    assert notes.pitch.tolist() == [67, 62, 67]
    assert pitch_of(voice(67, 80, 16_000)) == pytest.approx(67, abs=0.05)


def test_a_louder_note_gets_the_brighter_layer_whatever_its_name(tmp_path):
    write_note(tmp_path / "A3_a.wav", 57, slope=0.3)
    write_note(tmp_path / "A3_b.wav", 57, slope=3)
    _, voice, _ = cast(tmp_path, instruments.PIANO, [57])
    soft, loud = (np.abs(np.fft.rfft(voice(57, v, RENDER_RATE_HZ))) for v in (25, 127))
    assert loud[660] / loud[220] > 10 * soft[660] / soft[220]


def test_a_misnamed_recording_is_named_and_another_octave_is_followed(tmp_path, caplog):
    for name, pitch in ("C3", 60), ("E3", 64), ("G3", 68), ("thud", 50):
        write_note(tmp_path / f"{name}.wav", pitch)
    _, voice, _ = cast(tmp_path, instruments.PIANO, [67])
    assert pitch_of(voice(67, 80, 16_000)) == pytest.approx(67, abs=0.05)
    assert "an octave above" in caplog.text
    assert "G3.wav, thud.wav" in caplog.text


def test_a_folder_with_no_usable_note_is_refused(tmp_path):
    with pytest.raises(InputError, match="holds no recordings"):
        Sources([str(tmp_path)])
    write_note(tmp_path / "C4.wav", 63)
    with pytest.raises(InputError, match="no recording sounds the pitch"):
        Sources([str(tmp_path)])


def test_a_named_instrument_plays_its_own_parts_unless_it_is_held_out(tmp_path):
    write_note(tmp_path / "cello/C3.wav", 48, decay_s=9)
    write_note(tmp_path / "flute/C6.wav", 84, decay_s=9)
    flute = instruments.BLOWN[0]
    for seed in range(3):
        assert cast(tmp_path, flute, [60], seed)[2].pitch.tolist() == [84]
    assert cast(tmp_path, flute, [60], held_out=[tmp_path / "flute"])[2].pitch.tolist() == [48]


def test_the_cache_follows_the_recordings(tmp_path):
    write_note(tmp_path / "C4.wav", 60)
    recipe = Recipe((str(tmp_path),), 0)
    digest, key = recipe.digest(), recipe.key()
    write_note(tmp_path / "C4.wav", 60, slope=2)
    assert recipe.digest() != digest
    assert recipe.key() != key


def test_a_changed_renderer_gets_a_new_cache_and_keeps_the_recipes_digest(tmp_path, monkeypatch):
    recipe = Recipe(("additive",), 0)
    digest, key = recipe.digest(), recipe.key()
    monkeypatch.setattr(corpus, "_RENDERER", shutil.copytree(corpus._RENDERER, tmp_path / "copy"))
    assert recipe.key() == key
    with (tmp_path / "copy/studio.py").open("a") as source:
        source.write("_FILTER_SAMPLES = 1024\n")
    assert recipe.key() != key
    # Pre-training runs are tied to the digest, so another value would refuse to resume them.
    assert recipe.digest() == digest == "451424674790"

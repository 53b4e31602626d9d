import numpy as np
import pytest
import soundfile
from musicxml_text import musicxml
from plain_music import RATE_HZ, STRING, play
from sound_files import write_note, write_speech

from countem_tf.errors import InputError
from countem_tf.evaluation.metrics import compare_notes
from countem_tf.notes import Notes
from countem_tf.pretraining.data import PretrainData
from countem_tf.training.run_folder import RunFolder
from countem_tf.training.settings import PretrainSettings

BARS = {"C4 E4 G4 C5": [60, 64, 67, 72], "F4 D4 B3 G3": [65, 62, 59, 55]}
TRILL = "A4*4{<notations><ornaments><trill-mark/></ornaments></notations>}"


def read(tmp_path, **given):
    sources = {"sound_sources": ("additive",), "validation_sources": ("additive",)}
    settings = PretrainSettings(run_dir=tmp_path / "run", **{"hours": 0.004, **sources, **given})
    return PretrainData.read(settings, RunFolder(settings, "pretrain"))


def test_real_recordings_get_their_share_and_a_trill_is_not_taught_as_one_note(tmp_path):
    (tmp_path / "real").mkdir()
    (tmp_path / "real/a.musicxml").write_text(musicxml(" | ".join([*BARS, TRILL, *BARS])))
    tune = np.ravel(list(BARS.values()))
    rows = [
        (s + 0.4 * i, s + 0.4 * i + 0.35, p, 90) for s in (0.3, 5.1) for i, p in enumerate(tune)
    ]
    # So soft that the model cannot be relied on to hear it.
    trill = [
        (3.5 + 0.08 * i, 3.58 + 0.08 * i, 69 + 2 * (i % 2), 15 if i else 90) for i in range(20)
    ]
    soundfile.write(tmp_path / "real/a.wav", play(rows + trill, 9, STRING), RATE_HZ)

    data = read(tmp_path, recordings_dir=tmp_path / "real", recordings_share=0.25)
    (_, (_, labels)), weights = data.training()
    assert weights[1] / sum(weights) == pytest.approx(0.25, abs=1e-3)
    pitches = labels.notes.pitch.tolist()
    assert pitches[:8] == pitches[-8:] == tune.tolist()
    assert set(pitches[8:-8]) == {69, 71}
    assert compare_notes(Notes.from_rows(rows + trill), labels.notes).precision == 100
    assert not labels.notes.velocity.any()
    for onset_s, _, pitch, _ in trill:
        spans = labels.ignored.select(labels.ignored.pitch == pitch)
        assert ((spans.onset_s < onset_s) & (onset_s < spans.offset_s)).any()
    assert not (labels.ignored.onset_s < 3).any()
    assert {"recording a", "score a"} < data.digests().keys()


def test_an_instrument_that_is_validated_on_is_not_trained_on(tmp_path):
    for name, pitch in ("low", 40), ("high", 90):
        write_note(tmp_path / f"notes/{name}/{pitch}.wav", pitch)
    sources = {"sound_sources": (str(tmp_path / "notes"),)}
    sources["validation_sources"] = (str(tmp_path / "notes/high"),)
    data = read(tmp_path, hours=0.007, validation_hours=0.004, **sources)
    for clips, pitch in (data.training()[0], 40), (data.validation(), 90):
        heard = np.concatenate([labels.notes.pitch for _, labels in clips])
        assert abs(heard - pitch).max() <= 4


def test_speech_is_found_in_a_folder_and_a_missing_one_is_named(tmp_path):
    (tmp_path / "speech").mkdir()
    speech = write_speech(tmp_path / "speech/a.wav")
    data = read(tmp_path, speech_sources=(str(speech.parent),), song_share=1)
    assert data.recipe.speech == (speech,)
    assert data.digests() != read(tmp_path, song_share=1).digests()
    with pytest.raises(InputError, match="nobody"):
        read(tmp_path, speech_sources=("nobody",))


def test_only_the_named_scenes_are_composed_and_a_wrong_one_is_named(tmp_path):
    data = read(tmp_path, scenes=("unpitched",), hours=0.007)
    assert [len(labels.notes) for _, labels in data.training()[0]] == [0, 0]
    assert data.digests() != read(tmp_path).digests()
    with pytest.raises(InputError, match=r"--scenes=harp .* piano"):
        read(tmp_path, scenes=("harp",))


def test_a_real_recording_is_heard_in_other_rooms_with_the_same_labels(tmp_path):
    (tmp_path / "real").mkdir()
    (tmp_path / "real/a.musicxml").write_text(musicxml(" | ".join(BARS)))
    tune = np.ravel(list(BARS.values()))
    rows = [(0.3 + 0.4 * i, 0.65 + 0.4 * i, pitch, 90) for i, pitch in enumerate(tune)]
    soundfile.write(tmp_path / "real/a.wav", play(rows, 4, STRING), RATE_HZ)
    data = read(tmp_path, recordings_dir=tmp_path / "real", recordings_share=0.8)
    (_, *takes), weights = data.training()
    assert len({audio.key for audio, _ in takes}) == 3
    assert len({labels for _, labels in takes}) == 1
    assert not len(takes[0][1].pedal)
    assert sum(weights[1:]) / sum(weights) == pytest.approx(0.8, abs=1e-3)

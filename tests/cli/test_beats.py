"""`label --beats`, `evaluate --beats` and `pretrain_beats`. A stand-in hears the true notes."""

import json
from types import SimpleNamespace

import numpy as np
import pretty_midi
import pytest
import soundfile
from musicxml_text import musicxml
from simulated_hearing import hear, perform

from countem_tf.api import beat_evaluation, labels
from countem_tf.cli.main import main
from countem_tf.inference import predict
from countem_tf.models.compact import CompactTranscriber
from countem_tf.notation.beats import Beats, read_beats, write_beats
from countem_tf.notation.network import bundled_network, load_network
from countem_tf.notation.tracking import find_beats
from countem_tf.notes import Notes, pitch_to_name
from countem_tf.scores.write import write_note_table

PITCHES = np.random.default_rng(0).choice([55, 57, 59, 60, 62, 64, 66, 67, 69, 71, 74], (48, 6))
BARS = [" ".join(f"{pitch_to_name(pitch)}*0.5" for pitch in bar) for bar in PITCHES]
IN_G = "{<attributes><key><fifths>1</fifths></key></attributes>}"
SCORE = musicxml(f"3/4 {IN_G} {' | '.join(BARS[:16])} :| | {' | '.join(BARS[16:])}")


def played(bars, semitones=0):
    """With rubato. Every other note is on a beat."""
    onset_s = np.arange(6 * len(bars)) / 4
    return perform(Notes.of(onset_s, onset_s + 0.2, PITCHES[bars].ravel() + semitones), stretch=1.2)


@pytest.fixture
def label(tmp_path, monkeypatch):
    def run(notes, *flags):
        stand_in = SimpleNamespace(each=lambda recordings: (hear(notes) for _ in recordings))
        monkeypatch.setattr(predict, "Predictor", lambda *_, **__: stand_in)
        return main(["label", "data", "--output_dir=out", "--nopicture", *flags])

    monkeypatch.setattr(labels, "to_model", lambda _: CompactTranscriber(channels=4, blocks=1))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data").mkdir()
    soundfile.write("data/a.wav", 0.1 * np.sin(np.arange(16_000)), 16_000)
    return run


@pytest.mark.parametrize(
    ("bars", "semitones", "key"),
    [
        ([*range(16), *range(48)], 0, "G Major"),
        ([*range(48)], 2, "A Major"),
        ([*range(24, 40)], -1, "Gb Major"),
        ([*range(16), *range(24), *range(36, 48)], 0, "G Major"),
    ],
    ids=["as written", "no repeat, a tone up", "an excerpt", "a cut"],
)
def test_label_gives_the_scores_bars_at_the_recordings_times(label, tmp_path, bars, semitones, key):
    (tmp_path / "data/a.musicxml").write_text(SCORE)
    assert label(notes := played(bars, semitones), "--beats") == 0
    beats, midi = read_beats("out/a.beats"), pretty_midi.PrettyMIDI("out/a.mid")
    assert beats.time_s == pytest.approx(notes.onset_s[::2], abs=0.02)
    assert beats.place.tolist() == [1, 2, 3] * len(bars)
    assert all(abs(midi.get_downbeats() - time_s).min() < 0.02 for time_s in notes.onset_s[::6])
    assert (midi.time_signature_changes[-1].numerator, len(midi.key_signature_changes)) == (3, 1)
    assert pretty_midi.key_number_to_key_name(midi.key_signature_changes[0].key_number) == key


def test_a_score_with_no_bars_gets_estimated_beats_and_only_on_request(label, tmp_path, capsys):
    write_note_table(tmp_path / "data/a.csv", notes := played([*range(16)]))
    assert label(notes) == 0 and not (tmp_path / "out/a.beats").exists()
    assert label(notes, "--beats") == 0
    assert "has no bars, so the beats are estimated" in capsys.readouterr().err
    assert len(read_beats("out/a.beats").time_s) > 16


@pytest.fixture
def folders(tmp_path, monkeypatch):
    """The estimate of `a` has 4 of 8 beats within 70 ms and 2 false; and one of two downbeats."""
    monkeypatch.chdir(tmp_path)
    for name in "true/a", "true/b":
        write_beats(f"{name}.beats", Beats(np.arange(1.0, 9), np.array([1, 2, 3, 4] * 2)))
    found = Beats(np.array([1.06, 2, 3, 3.94, 5.08, 6.5]), np.array([1, 2, 3, 4, 1, 2]))
    write_beats("found/a.beats", found)


@pytest.mark.parametrize("sides", [("found", "true"), ("found/a.beats", "true/a.beats")])
def test_evaluate_measures_files_of_beats(folders, capsys, sides):
    assert main(["evaluate", f"--estimates={sides[0]}", f"--references={sides[1]}", "--json"]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["tracks"] == {"a": pytest.approx({"beat_f": 800 / 14, "downbeat_f": 50})}
    assert ("lack of its estimate: b" in err) == (sides[0] == "found")


def test_evaluate_finds_the_beats_of_recordings(folders, tmp_path, monkeypatch, capsys):
    soundfile.write("true/b.wav", np.zeros(1600), 16_000)
    notes = played([*range(8)])
    np.savetxt(tmp_path / "true/b.beats", find_beats(notes).time_s)
    monkeypatch.setattr(beat_evaluation, "transcribe", lambda paths: [notes for _ in paths])
    assert main(["evaluate", "true", "--beats"]) == 0
    assert capsys.readouterr().out.splitlines()[1].split() == ["b", "100.0", "n/a"]


def test_the_flagfile_trains_weights_like_the_bundled_ones_and_resumes(tmp_path, capsys):
    (music := tmp_path / "music").mkdir()
    (music / "a.musicxml").write_text(SCORE)
    write_note_table(music / "b.tsv", notes := played([*range(8)]))
    write_beats(music / "b.beats", Beats(notes.onset_s[::2], np.resize([1, 2, 3], 24)))
    words = ["pretrain_beats", "--flagfile=pretrain_beats.flags", f"--run_dir={tmp_path / 'run'}"]
    words += [f"--scores_dir={music}", f"--rhythms_dir={music}", "--recordings_dir="]
    words += ["--clips=12", "--batch_size=2", "--steps=2", "--optimizer=adam"]
    assert main(words) == 0
    assert "F-downbeat" in capsys.readouterr().out
    trained, bundled = load_network(tmp_path / "run/beat_network.npz"), bundled_network()
    shapes = [{name: x.shape for name, x in net.weights.items()} for net in (trained, bundled)]
    assert shapes[0] == shapes[1]
    assert trained.weights["place_readout_bias"].any()
    assert main(words) == 0
    assert "resuming at step 2" in capsys.readouterr().err

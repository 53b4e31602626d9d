"""Inputs that could spoil the bundled model, in real but short runs on generated music."""

import numpy as np
import pytest
import soundfile
from plain_music import RATE_HZ, STRING, compose, play

import countem_tf
from countem_tf import LabelSettings, Notes, TrainSettings
from countem_tf.cli.main import main
from countem_tf.evaluation.metrics import compare_notes
from countem_tf.scores.counts import format_histogram
from countem_tf.training.pipeline import Crops

pytestmark = pytest.mark.usefixtures("no_export", "no_pictures", "one_other_instrument")
HANDS = [(40, 57, 0.45), (62, 84, 0.25)]
SHORT = {"steps": 30, "em_iterations": 1, "batch_size": 2, "crop_seconds": 2, "replay_share": 0}


def piece(seed):
    notes = Notes.from_rows(compose(seed, 20, HANDS))
    return notes, play(notes.rows(), 20, STRING)


def write_pieces(folder, known, *, pieces=2, as_counts=False):
    """`known` takes a piece's true notes and its audio to the notes that the user has."""
    for seed in range(pieces):
        notes, audio = piece(seed)
        soundfile.write(folder / f"{seed}.flac", audio, RATE_HZ)
        if as_counts:
            counts = format_histogram(known(notes, audio).histogram())
            (folder / f"{seed}.counts.csv").write_text(counts)
        else:
            countem_tf.write_midi(folder / f"{seed}.mid", known(notes, audio))


def train(folder, run="run", **settings):
    return countem_tf.train(
        TrainSettings(data_dir=folder, run_dir=folder / run, **SHORT | settings)
    )


def on_another_piece(model, pitches=range(128)):
    true, audio = piece(9)
    heard = countem_tf.transcribe(audio, RATE_HZ, model=model)
    return compare_notes(*(n.select(np.isin(n.pitch, pitches)) for n in (true, heard)))


def right_hand(notes, _audio):
    return notes.select(notes.pitch >= 60)


def test_a_score_of_the_right_hand_does_not_train_the_left_away(tmp_path, caplog):
    write_pieces(tmp_path, right_hand)
    result = train(tmp_path)
    assert "only a part of the music is written" in caplog.text
    assert result.validation["best_pass"] == 1
    assert on_another_piece(result.model_path).f > on_another_piece(None).f - 1

    as_written = train(tmp_path, "unchecked", labels=LabelSettings(check_scores=False))
    assert on_another_piece(as_written.model_path, range(60)).recall < 50


def test_one_recording_with_another_pieces_counts_trains_nothing(tmp_path, capsys):
    write_pieces(tmp_path, lambda *_: piece(5)[0], pieces=1, as_counts=True)
    assert main(["train", str(tmp_path), f"--run_dir={tmp_path / 'run'}"]) == 1
    assert "none of the counts fit" in capsys.readouterr().err
    assert not (tmp_path / "run/model.keras").exists()
    assert main(["label", str(tmp_path), f"--output_dir={tmp_path / 'labels'}"]) == 1


def test_a_model_that_has_not_changed_is_not_said_to_have_improved(tmp_path):
    write_pieces(tmp_path, lambda notes, _: notes)
    result = train(tmp_path, steps=2, em_iterations=2, learning_rate=1e-9)
    assert result.outcome.startswith("Training made no measurable change")
    assert len(result.validation["passes"]) == 2
    assert countem_tf.load_model(tmp_path / "run").onset_threshold == 0.65


@pytest.mark.parametrize("labeler", ["top_k", "counted"])
def test_counts_of_one_part_leave_the_lengths_of_notes_as_they_were(tmp_path, labeler):
    write_pieces(tmp_path, right_hand, as_counts=True)
    labels = LabelSettings(labeler=labeler, check_scores=False)
    model = train(tmp_path, labels=labels, validation_share=0).model_path
    true, audio = piece(9)

    def sustain_of_left_hand(model):
        heard, left = countem_tf.predict(audio, RATE_HZ, model=model), true.select(true.pitch < 60)
        return heard.sustain[heard.nearest_frame(left.onset_s + 0.2), left.pitch - 21].mean()

    assert sustain_of_left_hand(model) > sustain_of_left_hand(None) - 0.1
    before, after = (on_another_piece(x, range(60, 128)) for x in (None, model))
    assert after.offset_f / after.f > before.offset_f / before.f - 0.03


@pytest.mark.parametrize("is_unfamiliar", [False, True])
def test_counts_teach_lengths_only_on_a_sound_that_the_start_lacks(
    tmp_path, monkeypatch, is_unfamiliar
):
    """That holds in later passes too, when the model has learnt the sound."""
    taught = []

    def watched(model, recordings, settings, weights, heads, spans):
        taught.append("sustain" in heads[0])
        return Crops(model, recordings, settings, weights, heads, spans)

    def hears_partials(*_):
        return is_unfamiliar and not taught

    monkeypatch.setattr("countem_tf.adapt.run.Crops", watched)
    monkeypatch.setattr("countem_tf.adapt.results.write_run_report", lambda *_: None)
    monkeypatch.setattr("countem_tf.labeling.counted.hears_partials", hears_partials)
    monkeypatch.setattr("countem_tf.em.state.histogram_distance", lambda _: -len(taught))
    write_pieces(tmp_path, lambda notes, _: notes, pieces=1, as_counts=True)
    train(tmp_path, steps=2, em_iterations=2, validation_share=0)
    assert taught == [not is_unfamiliar] * 2


def test_the_starting_models_own_transcriptions_do_not_make_it_unbeatable(tmp_path):
    """With an echo, the model makes mistakes. It would repeat each one on the same sound."""
    for seed in range(3):
        audio = piece(seed)[1]
        audio += 0.1 * np.roll(audio, 2400) + np.random.default_rng(seed).normal(
            0, 0.08, len(audio)
        )
        soundfile.write(tmp_path / f"{seed}.flac", audio / 2, RATE_HZ)
        heard = countem_tf.transcribe(tmp_path / f"{seed}.flac")
        countem_tf.write_midi(tmp_path / f"{seed}.mid", heard)
    found = train(tmp_path, replay_share=0.25, learning_rate=5e-4).validation
    assert found["before"] < 98
    assert found["best_pass"] == 1

import numpy as np
import pretty_midi
import pytest
import soundfile
from plain_music import RATE_HZ, STRING, play
from tiny_runs import TINY_MODEL

import countem_tf
from countem_tf.cli.main import main
from countem_tf.inference.activations import Activations
from countem_tf.inference.pedal import decode_pedal
from countem_tf.models.compact import CompactTranscriber
from countem_tf.models.storage import save_model
from countem_tf.notes import Notes


def presses_s(heard, notes):
    # Ten frames a second.
    onset = np.zeros((len(heard), 88), np.float32)
    return decode_pedal(Activations(1600, onset, pedal=np.array(heard)[:, None]), notes)


def test_a_doubtful_frame_moves_no_pedal():
    heard = [0.9, 0.45, 0.9, 0.1, 0.55, 0.1, 0.7, 0.5]
    found = presses_s(heard, Notes.of([0], [0.7], [60]))
    np.testing.assert_allclose(found, [[0, 0.25], [0.55, 0.7]])


@pytest.mark.parametrize(("program", "count"), [(-1, 1), (0, 1), (4, 1), (24, 0), (53, 0)])
def test_only_a_press_that_holds_a_pianos_note_is_kept(program, count):
    notes = Notes.of([0.1], [0.2], [60], program=program)
    assert len(presses_s([0, 1, 1, 0, 0, 1, 1, 0], notes)) == count


def test_chunks_and_steps_give_the_pedal_of_one_forward_pass(monkeypatch):
    model = CompactTranscriber(channels=6, blocks=2, pedal=True)
    model.build()
    model.pedal_head.readout.assign(np.ones((32, 1)) / 8)
    monkeypatch.setattr(model, "chunk_frames", 150)
    monkeypatch.setattr(model, "target_rms", None)
    audio = play([(0.4 * i, 0.4 * i + 0.3, 50 + i, 90) for i in range(25)], 11, STRING)
    found = countem_tf.predict(audio, RATE_HZ, model=model, tuning_cents=0).pedal
    logits = model(np.float32(audio)[None])["pedal"][0]
    assert np.ptp(found) > 0.01
    np.testing.assert_allclose(found, 1 / (1 + np.exp(-logits)), atol=1e-4)


def test_the_command_writes_it_only_if_asked_and_names_a_model_without_one(tmp_path, capsys):
    model = CompactTranscriber(channels=6, blocks=1, pedal=True, onset_threshold=0.01)
    model.build()
    model.pedal_head.bias.assign(np.ones(32))
    model.pedal_head.readout.assign(np.ones((32, 1)))
    save_model(model, tmp_path / "always.keras")
    soundfile.write(tmp_path / "a.wav", play([(0.2, 0.6, 60, 90)], 1.024, STRING), RATE_HZ)
    words = ["transcribe", str(tmp_path / "a.wav"), f"--output_dir={tmp_path / 'out'}"]
    for flags, expected in ([], []), (["--pedal"], [(64, 127, 0), (64, 0, 1.02)]):
        assert main([*words, f"--model={tmp_path / 'always.keras'}", *flags]) == 0
        (track,) = pretty_midi.PrettyMIDI(str(tmp_path / "out/a.mid")).instruments
        assert [(c.number, c.value, round(c.time, 2)) for c in track.control_changes] == expected
    assert main([*words, f"--model={TINY_MODEL}", "--pedal"]) == 1
    assert "knows no pedal" in capsys.readouterr().err

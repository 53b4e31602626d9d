import subprocess
import sys

import numpy as np
import pytest
from tone_model import TUNE, play, record, tone_model_file  # noqa: F401

import countem_tf
from countem_tf.cli.main import main
from countem_tf.inference.decode import decode_notes
from countem_tf.inference.predict import Predictor
from countem_tf.models.compact import CompactTranscriber
from countem_tf.notes import Notes
from countem_tf.scores.read import read_notes

SERVE_ALONE = """
import sys
sys.modules["countem_tf"] = None
import numpy as np, tensorflow as tf
inputs, results = np.load("inputs.npz"), {}
for folder in sys.argv[1:]:
    serve = tf.saved_model.load(folder).signatures["serving_default"]
    for name in inputs:
        if name.startswith(folder[:4]):
            outputs = serve(audio=tf.constant(inputs[name]))
            results.update({f"{name} {key}": value for key, value in outputs.items()})
np.savez("results.npz", **results)
"""


def test_the_saved_model_alone_gives_the_notes_of_transcribe(
    tone_model_file,  # noqa: F811
    tmp_path,
    monkeypatch,
):
    monkeypatch.chdir(tmp_path)
    compact = CompactTranscriber(channels=4, blocks=3, onset_threshold=0.01)
    compact.build()
    compact.compile(optimizer="adam")
    compact.optimizer.build(compact.trainable_variables)
    compact.chunk_frames = 50
    countem_tf.export("comp", model=compact)
    folder = "tone ü"
    assert main(["export", f"--model={tone_model_file}", f"--output_dir={folder}"]) == 0
    main(["transcribe", f"--model={tone_model_file}", str(record(tmp_path / "a.wav")), "--csv"])

    # Longer than one step of the level's loop, and louder at the end.
    late = Notes.of(TUNE.onset_s + 66, TUNE.offset_s + 66, TUNE.pitch)
    inputs = {
        "tone": play(),
        "tone long": play(seconds=70) / 3 + play(late, seconds=70),
        "tone silent": np.zeros(4096, np.float32),
        "comp": np.random.default_rng(0).normal(0, 1e-3, 60_000).astype(np.float32),
        "comp empty": np.zeros(0, np.float32),
    }
    np.savez("inputs.npz", **inputs)
    subprocess.run([sys.executable, "-I", "-c", SERVE_ALONE, folder, "comp"], check=True)
    served = np.load("results.npz")

    transcribed = read_notes("transcriptions/a.csv")
    assert len(transcribed) == len(TUNE)
    np.testing.assert_allclose(served["tone notes"], transcribed.rows(), atol=1e-4)
    assert served["tone silent notes"].shape == served["comp empty notes"].shape == (0, 4)
    models = {"tone": countem_tf.load_model(tone_model_file), "comp": compact}
    predictors = {name: Predictor(model) for name, model in models.items()}
    for name, audio in inputs.items():
        heard = predictors[name[:4]](audio)
        np.testing.assert_allclose(served[f"{name} onset_probabilities"], heard.onset, atol=1e-5)
    notes = decode_notes(models["tone"], predictors["tone"](inputs["tone long"]))
    np.testing.assert_allclose(served["tone long notes"], notes.rows(), atol=1e-6)
    assert served["tone long notes"].dtype == np.float64
    assert b"adam" not in (tmp_path / "comp/saved_model.pb").read_bytes().lower()


def test_an_earlier_export_is_replaced_and_no_other_folder(tone_model_file, tmp_path, capsys):  # noqa: F811
    out = tmp_path / "take [1]"
    out.mkdir()
    export = ["export", f"--model={tone_model_file}", f"--output_dir={out}"]
    (out / "saved_model.pb").write_bytes(b"earlier")
    (out / "thesis.tex").write_text("years of work")
    assert main(export) == 1
    assert "thesis.tex" in capsys.readouterr().err
    assert (out / "saved_model.pb").read_bytes() == b"earlier"
    (out / "thesis.tex").unlink()
    assert main(export) == 0
    assert "cannot load" in capsys.readouterr().err
    assert b"serving_default" in (out / "saved_model.pb").read_bytes()


@pytest.mark.parametrize("word", ["--model=gone.keras", "gone.keras"])
def test_no_model_no_export(tmp_path, capsys, word):
    assert main(["export", word, f"--output_dir={tmp_path / 'out'}"]) == 1
    assert "gone.keras" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()

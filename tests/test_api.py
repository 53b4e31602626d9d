import subprocess
import sys

import numpy as np
import pytest
from processes import ROOT
from tone_model import TUNE, ToneTranscriber, assert_same_tune, play, record

import countem_tf
from countem_tf import InputError, Notes

MODEL = ToneTranscriber()


def test_transcribe_takes_a_path_a_list_or_an_array(tmp_path):
    other = Notes.of([1.0], [2.0], [90])
    paths = [record(tmp_path / "a.wav"), record(tmp_path / "b.flac", other)]
    assert_same_tune(countem_tf.transcribe(str(paths[0]), model=MODEL))
    first, second = countem_tf.transcribe(iter(paths), model=MODEL)
    assert_same_tune(first)
    assert_same_tune(second, other)
    six_channels = np.tile((play(rate_hz=48_000) * 32767).astype(np.int16)[:, None], 6)
    assert_same_tune(countem_tf.transcribe(six_channels, 48_000, model=MODEL))
    assert len(countem_tf.transcribe(paths[0], model=MODEL, onset_threshold=0.999)) == 0
    assert countem_tf.transcribe([], model=MODEL) == []


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ([play()], {}, "with their rate"),
        (["a.wav", 44_100], {}, "rate_hz"),
        (["gone.wav"], {}, "gone.wav"),
        ([play(), 16_000], {"model": "gone.keras"}, "gone.keras"),
        ([play(), 16_000], {"onset_threshold": 0}, "onset_threshold"),
    ],
)
def test_transcribe_names_a_mistake(arguments, options, message):
    with pytest.raises(InputError, match=message):
        countem_tf.transcribe(*arguments, **options)


def test_write_count_and_evaluate(tmp_path):
    score = record(tmp_path / "a.wav").with_suffix(".mid")
    countem_tf.write_midi(str(score), TUNE)
    assert list(countem_tf.count(score).items()) == [(81, 2), (84, 1), (88, 1)]
    report = countem_tf.evaluate(tmp_path, model=MODEL)
    assert report.tracks["a"].f == report.mean.offset_f == 100
    assert str(report).splitlines()[1].split()[:2] == ["a", "100.0"]
    with pytest.raises(InputError, match="or else"):
        countem_tf.evaluate(tmp_path, estimates=score, references=score)


def test_every_public_name_exists():
    for name in countem_tf.__all__:
        assert getattr(countem_tf, name).__name__ == name
    assert not hasattr(countem_tf, "storage")


def test_importing_and_help_stay_light():
    script = """
import sys
from countem_tf import count, transcribe, write_midi
from countem_tf.cli.main import main
for command in "transcribe", "evaluate", "export":
    main([command, "--help"])
sys.exit(" ".join({"tensorflow", "keras", "scipy", "matplotlib"} & set(sys.modules)) or 0)
"""
    result = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True)
    assert (result.returncode, result.stderr) == (0, b"")

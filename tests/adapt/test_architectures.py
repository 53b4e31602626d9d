import numpy as np
import pytest
import soundfile
from plain_music import RATE_HZ, STRING, play
from processes import run_command
from tiny_runs import tiny_flags

from countem_tf.models.registry import ARCHITECTURES
from countem_tf.models.storage import load_model, save_model

SIZES = {
    "compact": {"channels": 6, "blocks": 1},
    "onsets_frames": {"width": 2},
    "kong": {"width": 1},
}


@pytest.mark.parametrize("name", ARCHITECTURES)
def test_an_em_iteration_on_two_replicas(name, tmp_path):
    model = ARCHITECTURES[name](**SIZES[name])
    save_model(model, tmp_path / "start.keras")
    (data := tmp_path / "data").mkdir()
    soundfile.write(data / "a.wav", play([(0.1, 0.3, 60, 90)], 0.5, STRING), RATE_HZ)
    (data / "a.counts.csv").write_text("pitch,count\nC4,1\n")
    flags = tiny_flags(data, tmp_path / "run", "--crop_seconds=0.5")
    done = run_command(
        "train",
        *flags,
        f"--init={tmp_path / 'start.keras'}",
        "--replicas=2",
        "--em_iterations=1",
        "--steps=2",
    )
    assert done.returncode == 0, done.stderr
    audio = np.random.default_rng(0).normal(0, 0.1, (1, 1600)).astype(np.float32)
    before, after = model(audio), load_model(tmp_path / "run")(audio)
    assert not np.array_equal(before["onset"], after["onset"])
    # Where velocity has weights of its own, EM leaves them alone.
    assert np.array_equal(before["velocity"], after["velocity"]) == (
        "velocity" not in model.em_heads
    )
    assert (tmp_path / "run/saved_model/saved_model.pb").exists()

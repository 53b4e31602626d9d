from pathlib import Path
from types import SimpleNamespace

from countem_tf.datasets.track import Track
from countem_tf.em.sharing import Listener
from countem_tf.training.workers import Workers


def test_a_kept_recording_is_predicted_again_only_after_a_step():
    tracks = [Track(name, Path(name), None) for name in "abc"]
    audio = {t.audio_path: SimpleNamespace(name=t.name, num_samples=1) for t in tracks}
    loop, predicted = SimpleNamespace(step=0, pause=lambda: None), []

    def each(recordings):
        for recording in recordings:
            predicted.append(recording.name)
            yield f"{recording.name} at {loop.step}"

    listener = Listener(SimpleNamespace(each=each), audio, SimpleNamespace(workers=Workers()), loop)

    def heard(tracks, **options):
        return [x for _, x in listener.share_out(tracks, lambda _, x: x, "", **options)]

    assert heard(tracks[1:2], keep=True) == ["b at 0"]
    assert heard(tracks) == ["a at 0", "b at 0", "c at 0"]
    loop.step = 1
    assert heard(tracks) == ["a at 1", "b at 1", "c at 1"]
    assert "".join(predicted) == "bacabc"

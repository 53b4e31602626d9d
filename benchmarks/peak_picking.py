"""Times top-K picking on a 40-minute posteriorgram against a NumPy sort per window and pitch."""

# ruff: noqa: E402 (TensorFlow is started quietly before anything imports it)
import argparse
import sys
import time
import timeit
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from countem_tf.system.runtime import start_tensorflow

start_tensorflow()

from countem_tf.inference.predict import Predictor
from countem_tf.labeling.top_k import highest_peaks
from countem_tf.models.storage import load_model

FRAMES = 75_000
FRAME_S = 0.032
NOTES_A_SECOND = 10
RADIUS_FRAMES = 2


def numpy_sort(onset, start, stop, counts, radius):
    """The plain way to the same peaks. It too skips the pitches that a window does not have."""
    padded = np.pad(onset, [(radius, radius), (0, 0)])
    is_peak = onset > 0
    for step in range(1, radius + 1):
        is_peak &= onset > padded[radius - step :][: len(onset)]
        is_peak &= onset >= padded[radius + step :][: len(onset)]
    heights = onset * is_peak
    frames, keys = [], []
    for window, key in zip(*np.nonzero(counts), strict=True):
        column = heights[start[window] : stop[window], key]
        best = np.argsort(-column, kind="stable")[: counts[window, key]]
        frames.append(start[window] + best[column[best] > 0])
        keys.append(np.full(len(frames[-1]), key))
    return np.concatenate(frames), np.concatenate(keys)


def make_case(window_frames):
    """Noise, with peaks for notes spread over the keyboard as in piano music."""
    rng = np.random.default_rng(0)
    onset = 0.05 * rng.random((FRAMES, 88), np.float32) ** 4
    frames = rng.integers(FRAMES, size=int(FRAMES * FRAME_S * NOTES_A_SECOND))
    keys = rng.normal(44, 13, len(frames)).clip(0, 87).astype(int)
    onset[frames, keys] = rng.uniform(0.1, 1, len(frames))
    start = np.arange(0, FRAMES, window_frames)
    counts = np.zeros((len(start), 88), np.int32)
    np.add.at(counts, (frames // window_frames, keys), 1)
    return onset, start, np.r_[start[1:], FRAMES], counts, RADIUS_FRAMES


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cpu_time", action="store_true", help="for a busy machine")
    timer = time.process_time if parser.parse_args().cpu_time else time.perf_counter
    model = load_model()
    predict = Predictor(model)
    audio = np.random.default_rng(0).standard_normal(FRAMES * model.hop_samples, np.float32)
    predict_s = timeit.timeit(lambda: predict(audio), timer=timer, number=1)
    print("| window | NumPy sort | highest_peaks | speed-up | of predicting and picking |")
    print("|---" * 5 + "|")
    for name, window_frames in {"1 s": 31, "30 s": 938, "whole track": FRAMES}.items():
        case = make_case(window_frames)
        plain, ours = (sorted(zip(*f(*case), strict=True)) for f in (numpy_sort, highest_peaks))
        assert plain == ours
        plain_s, ours_s = (
            min(timeit.repeat(lambda f=f, case=case: f(*case), timer=timer, number=1, repeat=7))
            for f in (numpy_sort, highest_peaks)
        )
        print(
            f"| {name} | {plain_s * 1e3:.0f} ms | {ours_s * 1e3:.0f} ms | {plain_s / ours_s:.1f}x |"
            f" {100 * ours_s / (ours_s + predict_s):.1f} % |"
        )


if __name__ == "__main__":
    main()

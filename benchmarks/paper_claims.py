#!/usr/bin/env python3
"""The design of the paper's tables 1 and 2, at the scale of two cores.

Like the paper, it starts from a model that has heard only rendered audio (a small one, pre-trained
here in minutes) and counts the notes of aligned references. Finished runs are not repeated.
"""

import argparse
import json
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import countem_tf
from countem_tf.audio import find_audio
from countem_tf.cli.main import main as countem
from countem_tf.system.runtime import start_tensorflow

START = ["--model_options=channels=24,blocks=4", "--hours=2", "--steps=600", "--validations=1"]
START += ["--batch_size=2", "--average_momentum=0"]
SCALED_DOWN = ["--steps=400", "--batch_size=4", "--crop_seconds=3.04", "--learning_rate=1e-3"]
SCALED_DOWN += ["--schedule=decay", "--score_times=aligned"]
PIANO = {
    "whole track": [],
    "60 s": ["--window_seconds=60"],
    "30 s": ["--window_seconds=30"],
    "whole track, one pass": ["--em_iterations=1"],
    "whole track, 10 % noise": ["--histogram_noise=0.1"],
    "whole track, 20 % noise": ["--histogram_noise=0.2"],
    "supervised": ["--labeler=supervised", "--em_iterations=1"],
}
ENSEMBLE = {
    "whole track": [],
    "whole track, peak-count distance": ["--distance=peak_count"],
    "whole track, one pass": ["--em_iterations=1"],
    "supervised": ["--labeler=supervised", "--em_iterations=1"],
}


def run(*words: str) -> None:
    if countem(words):
        sys.exit(1)


def link_aligned_copy(source: Path, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for path in [*find_audio(source / "train").values(), *source.glob("train_reference/*.tsv")]:
        if not (folder / path.name).exists():
            (folder / path.name).symlink_to(path.resolve())


def figures(model: Path, source: Path, data_dir: Path) -> list[float | None]:
    test = countem_tf.evaluate(source / "test", model=model).mean
    train = countem_tf.evaluate(data_dir, model=model).mean
    labels = None
    if (model / "labels").is_dir():
        labels = countem_tf.evaluate(estimates=model / "labels", references=data_dir).mean.f
    return [test.precision, test.recall, test.f, train.f, labels]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", type=Path, help="a folder with piano/ and ensemble/")
    parser.add_argument("--work_dir", type=Path, default=Path("runs/paper_claims"))
    parser.add_argument("--cache_dir", type=Path, default=Path("runs/cache"))
    parser.add_argument("--mixed_precision", default="bfloat16")
    options = parser.parse_args()
    work, start = options.work_dir, options.work_dir / "start"
    common = [f"--cache_dir={options.cache_dir}", f"--mixed_precision={options.mixed_precision}"]
    start_tensorflow()
    run("pretrain", "--flagfile=pretrain.flags", *START, *common, f"--run_dir={start}")

    lines = ["| set | run | test P | R | F | train F | labels' F |", "|---" * 7 + "|"]
    for name, runs in {"ensemble": ENSEMBLE, "piano": PIANO}.items():
        source, data_dir = options.recordings / name, work / f"{name}-data"
        link_aligned_copy(source, data_dir)
        for title, flags in {"start": None, **runs}.items():
            run_dir, kept = work / f"{name} {title}", work / f"{name} {title}.json"
            if not kept.exists():
                if flags is not None:
                    paths = [f"--init={start}", f"--data_dir={data_dir}", f"--run_dir={run_dir}"]
                    run("train", "--flagfile=paper.flags", *SCALED_DOWN, *common, *paths, *flags)
                model = start if flags is None else run_dir
                kept.write_text(json.dumps(figures(model, source, data_dir)))
            cells = ["" if x is None else f"{x:.1f}" for x in json.loads(kept.read_text())]
            lines.append(f"| {name} | {title} | {' | '.join(cells)} |")
    print("\n".join(lines))


if __name__ == "__main__":
    main()

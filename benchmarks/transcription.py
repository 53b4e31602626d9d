#!/usr/bin/env python3
"""Speed and accuracy of `transcribe` beside Basic Pitch 0.4.0 on ONNX Runtime.

Speed is the whole process, files to MIDI, start-up included. The tools take turns on the same cores
after one untimed run each. Basic Pitch's environment is made if it is not there. It needs Linux.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

import countem_tf  # noqa: E402
from countem_tf.audio import check_audio, find_audio  # noqa: E402
from countem_tf.system.cores import usable_cores  # noqa: E402

#: Files and an output folder, to seconds and peak resident MB.
Tool = Callable[[list[Path], Path], tuple[float, float]]

# Its own list asks for TensorFlow, which it would then import and prefer.
BASIC_PITCH_NEEDS = [
    *("onnxruntime", "librosa", "mir_eval", "pretty_midi", "resampy<0.4.3"),
    *("scikit-learn", "scipy", "typing_extensions", "setuptools<81"),
]


def timed(command: list[str | Path], env: dict[str, str] | None = None) -> tuple[float, float]:
    """Seconds and peak resident MB. The output is shown only if the command fails."""
    start = time.perf_counter()
    with tempfile.TemporaryFile("w+") as output:
        process = subprocess.Popen(command, stdout=output, stderr=output, env=env)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            output.seek(0)
            sys.exit(f"{command[0]} failed:\n{output.read()}")
    return time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e6


def ours(model: Path | None) -> Tool:
    command = [sys.executable, ROOT / "bin/transcribe.py", *([f"--model={model}"] if model else [])]
    return lambda files, folder: timed([*command, f"--output_dir={folder}", *files])


def basic_pitch(environment: Path) -> Tool:
    command = environment / "bin/basic-pitch"
    if not command.exists():
        install = [environment / "bin/python", "-m", "pip", "install", "--quiet"]
        subprocess.run([sys.executable, "-m", "venv", environment], check=True)
        subprocess.run([*install, *BASIC_PITCH_NEEDS], check=True)
        subprocess.run([*install, "--no-deps", "basic-pitch==0.4.0"], check=True)

    def transcribe(files: list[Path], folder: Path) -> tuple[float, float]:
        cost = timed([command, "--model-serialization=onnx", folder, *files])
        for file in files:
            # It exits with 0 after an error, so a missing file is the only sign of one.
            (folder / f"{file.stem}_basic_pitch.mid").rename(folder / f"{file.stem}.mid")
        return cost

    return transcribe


def print_accuracy(tools: dict[str, Tool], test_sets: list[Path], model: Path | None) -> None:
    print("| set | " + " | ".join(f"{name} F | with offsets" for name in tools) + " |")
    print("|---" * (1 + 2 * len(tools)) + "|")
    for test_set in test_sets:
        cells = [test_set.parent.name]
        with tempfile.TemporaryDirectory() as folder:
            tools["Basic Pitch"](list(find_audio(test_set).values()), Path(folder))
            theirs = countem_tf.evaluate(estimates=folder, references=test_set).mean
        for mean in countem_tf.evaluate(test_set, model=model).mean, theirs:
            cells += [f"{mean.f:.1f}", f"{mean.offset_f:.1f}"]
        print("| " + " | ".join(cells) + " |", flush=True)


def print_speed(tools: dict[str, Tool], files: list[Path], repeats: int) -> None:
    audio_s = sum(map(check_audio, files))
    runs: dict[str, list[tuple[float, float]]] = {name: [] for name in tools}
    for chosen in [files[:1], *[files] * repeats]:
        for name, tool in tools.items():
            with tempfile.TemporaryDirectory() as folder:
                runs[name].append(tool(chosen, Path(folder)))
    cores = usable_cores()
    print(f"\n{len(files)} files, {audio_s / 60:.1f} minutes, {cores} cores, {repeats} runs each\n")
    print("| tool | median s | range s | times real time | peak MB |\n" + "|---" * 5 + "|")
    medians = []
    for name, (_, *costs) in runs.items():
        seconds, peaks_mb = zip(*costs, strict=True)
        medians.append(statistics.median(seconds))
        spread = f"{min(seconds):.1f} to {max(seconds):.1f}"
        speed = f"{audio_s / medians[-1]:.0f}"
        print(f"| {name} | {medians[-1]:.1f} | {spread} | {speed} | {max(peaks_mb):.0f} |")
    print(f"\nthroughput against Basic Pitch: {medians[1] / medians[0]:.2f}x")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", type=Path, help="a folder with SET/test/NAME.{wav,tsv}")
    parser.add_argument("--basic_pitch_env", type=Path, required=True)
    parser.add_argument("--model", type=Path, help="default: the bundled model")
    parser.add_argument("--speed_set", default="piano", help="all its audio is timed")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--only", choices=["accuracy", "speed", "one_file"])
    options = parser.parse_args()

    test_sets = sorted(options.recordings.glob("*/test"))
    if not test_sets or options.repeats < 1:
        parser.error("give a folder with SET/test, and at least one repeat")
    tools = {"countem": ours(options.model), "Basic Pitch": basic_pitch(options.basic_pitch_env)}
    files = list(find_audio(options.recordings / options.speed_set).values())
    if options.only in (None, "accuracy"):
        print_accuracy(tools, test_sets, options.model)
    if options.only in (None, "speed"):
        print_speed(tools, files, options.repeats)
    if options.only in (None, "one_file"):
        nearest = min(files, key=lambda file: abs(check_audio(file) - 120))
        print_speed(tools, [nearest], options.repeats)


if __name__ == "__main__":
    main()

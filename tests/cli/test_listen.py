import io
import os
import signal
import subprocess
import sys
import threading
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
from plain_music import RATE_HZ, STRING, play
from processes import command_line

from countem_tf import InputError
from countem_tf.audio import sources
from countem_tf.cli.main import main
from countem_tf.scores.read import read_notes

TUNE = play(np.array([[0.3, 0.8, 60, 90], [1.0, 1.5, 67, 90], [3.0, 9.0, 72, 90]]), 4, STRING)


def test_notes_are_printed_while_the_pipe_is_open_and_ctrl_c_saves_them(tmp_path):
    flags = ["--channels=2", "--sample_format=f32le", f"--output={tmp_path / 'a.mid'}"]
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen(command_line("listen", *flags), **pipes) as process:
        process.stdin.write(np.c_[TUNE, TUNE].tobytes() + b"\0")
        process.stdin.flush()
        lines = [process.stdout.readline().split() for _ in range(2)]
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
        said = process.stderr.read()
    assert b"Traceback" not in said and said.endswith(b"a.mid: 3 notes\n")
    assert [line[4] for line in lines] == [b"C4", b"G4"]
    notes = read_notes(tmp_path / "a.mid")
    assert notes.pitch.tolist() == [60, 67, 72]
    assert notes.onset_s == pytest.approx([0.3, 1.0, 3.0], abs=0.03)


def piped(data):
    source = sources.from_pipe(io.BufferedReader(io.BytesIO(data)), 8000, 1, "s16le")
    return source.rate_hz, np.concatenate(list(source.blocks(threading.Event())))


@pytest.mark.parametrize("size", [None, 0, 0x7FFFFFFF, 0xFFFFFFFF])
def test_a_wav_header_is_used_and_not_heard(size):
    pcm, file = np.arange(40_000, dtype=np.int16).reshape(-1, 2), io.BytesIO()
    soundfile.write(file, pcm, 44_100, format="WAV")
    data = file.getvalue() + b"LIST\0\0\0\0"
    if size is not None:
        data = data[:40] + size.to_bytes(4, "little") + data[44:-8]
    rate_hz, samples = piped(data)
    assert rate_hz == 44_100
    np.testing.assert_array_equal(samples, pcm)


@pytest.mark.parametrize("start", [b"fLaC", b"ID3\x04", b"\0\0\0\x20ftyp", b"RIFF"])
def test_an_encoded_file_is_not_taken_for_samples(start):
    with pytest.raises(InputError, match="countem transcribe"):
        piped(start + bytes(100))


# Windows lists each device for each sound system, and the first of those cuts the names short.
DEVICES = [
    {"index": index, "name": name, "hostapi": system, "max_input_channels": inputs}
    for index, (name, system, inputs) in enumerate(
        [
            ("Microphone (Webcam) 2", 0, 1),
            ("Microphone (Webcam)", 0, 1),
            ("Speakers (USB Audio Interface)", 0, 0),
            ("Microphone (USB Audio Interface", 0, 2),
            ("Microphone (Webcam)", 1, 1),
            ("Microphone (USB Audio Interface 2i2)", 1, 2),
            ("Microphone (USB Audio Interface 2i2)", 2, 2),
        ]
    )
]


@pytest.mark.parametrize(
    ("name", "found"),
    [("usb 2i2", 5), ("microphone (webcam)", 1), ("webcam", "webcam"), ("usb mme", "usb mme")],
)
def test_one_microphone_is_found_once_and_two_are_not_guessed_between(name, found):
    assert sources._find_device(DEVICES, name) == found


def test_a_simulated_microphone(tmp_path, monkeypatch):
    class Recorder:
        samplerate = RATE_HZ

        def __init__(self, device, channels, callback):
            assert (device, channels) == (3, 2)
            self.callback = callback

        def start(self):
            buffer = np.empty((400, 2), np.float32)  # PortAudio uses one buffer again and again
            for buffer[:] in np.c_[TUNE[::-1], TUNE].reshape(-1, 400, 2):
                self.callback(buffer, 400, None, SimpleNamespace(input_overflow=False))

        def close(self):
            closed.append(True)

    def interrupted(source, stop):
        os.kill(os.getpid(), signal.SIGINT)
        return blocks(source, stop)

    closed, blocks = [], sources.Source.blocks
    library = SimpleNamespace(InputStream=Recorder, query_devices=lambda: DEVICES)
    monkeypatch.setitem(sys.modules, "sounddevice", library)
    monkeypatch.setattr(sources.Source, "blocks", interrupted)
    monkeypatch.chdir(tmp_path)
    assert main(["listen", "--microphone", "--device=usb", "--sound=right"]) == 0
    (written,) = tmp_path.glob("transcriptions/listen-*.mid")
    assert read_notes(written).pitch.tolist() == [60, 67, 72]
    assert closed


@pytest.mark.parametrize(
    ("flag", "words"),
    [
        ("--output=mine.mid", "--overwrite"),
        ("--output=a.wav", "NAME.mid"),
        ("--microphone", "extra"),
    ],
)
def test_mistakes_are_found_before_listening(flag, words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "sounddevice", None)
    (tmp_path / "mine.mid").write_text("mine")
    assert main(["listen", flag]) == 1
    assert words in capsys.readouterr().err
    assert (tmp_path / "mine.mid").read_text() == "mine"

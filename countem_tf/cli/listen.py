"""usage: countem listen --microphone [--device=D] [--output=F.mid]
       RECORDER | countem listen --rate_hz=R [--channels=C] [--sample_format=F] [--output=F.mid]

Prints each note of live audio when it has ended: onset s, offset s, MIDI pitch, velocity, name.
Standard input takes raw samples, or a WAV stream, whose header is used in place of the flags.
At Ctrl-C or the end of the audio, all notes are written to a MIDI file.
"""

import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from pathlib import Path

import numpy as np
from absl import flags

from countem_tf.api.stream import Stream
from countem_tf.audio import sources
from countem_tf.audio.choice import parse_sound
from countem_tf.audio.read import MAX_ARRAY_CHANNELS
from countem_tf.cli.common_flags import MODEL_HELP, define_flag
from countem_tf.errors import InputError
from countem_tf.inference import options
from countem_tf.notes import Notes, pitch_to_name
from countem_tf.report.outputs import check_writable
from countem_tf.scores.write import write_midi

_logger = logging.getLogger(__name__)


def define_flags(flag_values: flags.FlagValues) -> None:
    define = partial(define_flag, flag_values)
    define("model", None, MODEL_HELP)
    define("output", None, "The MIDI file. Default: transcriptions/listen-DATE-TIME.mid.")
    define("overwrite", False, "Replace --output if it exists.")
    define("rate_hz", 16_000.0, "The sample rate of raw audio.")
    define("channels", 1, "Its channels.", lower_bound=1, upper_bound=MAX_ARRAY_CHANNELS)
    formats = list(sources.SAMPLE_FORMATS)
    flags.DEFINE_enum("sample_format", formats[0], formats, "Its samples.", flag_values=flag_values)
    define("microphone", False, "Listen to a microphone, and not to standard input.")
    define("device", None, "The microphone's number or name. Default: the system's.")
    define("sound", None, "Which channel to hear: left, right, channel3 and so on.")
    text = f"Decide sooner, and less well: {options.LEAST_LOOKAHEAD_S} or more. Default: the most."
    define("lookahead_seconds", None, text, float)
    define("onset_threshold", None, options.THRESHOLD_HELP, float)
    define("tuning_cents", None, options.TUNING_HELP, float)
    define("separate", False, "Name each note's part, and give each part its own MIDI track.")
    define("parts", [], options.PARTS_HELP, tuple[str, ...])


def run(flag_values: flags.FlagValues, arguments: list[str]) -> int:
    if arguments:
        raise InputError(f"listen takes no file. Use: countem transcribe {arguments[0]}")
    output = _claim_output(flag_values.output, flag_values.overwrite)
    names = ("lookahead_seconds", "onset_threshold", "tuning_cents", "sound", "separate", "parts")
    given = {name: getattr(flag_values, name) for name in names}
    heard: list[Notes] = []
    with _open_source(flag_values) as source:
        stream = Stream(source.rate_hz, flag_values.model, **given)
        stream.feed(np.zeros((0, source.channels)))  # refuses a --sound that it lacks
        with _stopping_on_signals() as stop:
            _logger.info(
                "listening at %g Hz; a note shows up to %.1f s after it ends. Ctrl-C stops.",
                *(source.rate_hz, stream.delay_s),
            )
            try:
                for block in source.blocks(stop):
                    if len(notes := stream.feed(block)):
                        heard.append(notes)
                        _print(notes)
            finally:
                heard.append(stream.close())
                write_midi(output, played := Notes.merged(heard), separate=given["separate"])
                _logger.info("%s: %d notes", output, len(played))
    _print(heard[-1])
    return 0


def _claim_output(given: str | None, overwrite: bool) -> Path:
    path = Path(given or time.strftime("transcriptions/listen-%Y%m%d-%H%M%S.mid")).expanduser()
    check_writable(path.parent, "--output")
    if path.is_dir() or path.suffix.lower() not in (".mid", ".midi"):
        raise InputError(f"--output={path} is no name for a MIDI file. Give NAME.mid.")
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path}: exists. Pass --overwrite, or choose another --output.")
    return path


def _open_source(flag_values: flags.FlagValues) -> AbstractContextManager[sources.Source]:
    if flag_values.microphone or flag_values.device:
        channels = 1 + max(parse_sound(flag_values.sound)[1], default=0)
        return sources.from_microphone(flag_values.device, channels)
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("listen needs audio: pipe a recorder into it, or pass --microphone.")
    # A reader of our own: Python aborts at exit if a thread is still waiting on `sys.stdin`.
    pipe = os.fdopen(os.dup(sys.stdin.fileno()), "rb")
    raw = flag_values.rate_hz, flag_values.channels, flag_values.sample_format
    return nullcontext(sources.from_pipe(pipe, *raw))


@contextmanager
def _stopping_on_signals() -> Iterator[threading.Event]:
    stop, names = threading.Event(), ("SIGINT", "SIGTERM", "SIGHUP")
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    before = {number: signal.signal(number, lambda *_: stop.set()) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _print(notes: Notes) -> None:
    rows = zip(notes.rows().tolist(), notes.column("part"), strict=True)
    for (onset_s, offset_s, pitch, velocity), part in rows:
        names = "\t".join(filter(None, [pitch_to_name(int(pitch)), part]))
        print(f"{onset_s:.3f}\t{offset_s:.3f}\t{pitch:.0f}\t{velocity:.0f}\t{names}", flush=True)

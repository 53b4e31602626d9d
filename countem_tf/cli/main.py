"""`countem COMMAND`: parses a command's flags, runs it, and turns mistakes into one line.

A command is a module here with a docstring for `--help`, `define_flags(flag_values)` and
`run(flag_values, arguments)`, which returns an exit status. Only `run` imports TensorFlow. One with
many flags also has `COMMON_FLAGS`: by heading, those that `--help` shows.
"""

import difflib
import glob
import importlib
import io
import logging
import os
import sys
from collections.abc import Sequence

from absl import flags

from countem_tf import __version__
from countem_tf.cli.flagfiles import expand_flagfiles
from countem_tf.cli.help import describe_flags
from countem_tf.errors import InputError
from countem_tf.system import runtime

COMMANDS = {
    "studio": "correct transcriptions by ear in your browser, and teach a model with them",
    "train": "adapt a model to recordings and their scores or counts",
    "transcribe": "turn recordings into MIDI files",
    "notate": "turn recordings or played MIDI files into sheet music",
    "listen": "print the notes of live audio, from a pipe or a microphone",
    "evaluate": "measure a model, or finished transcriptions, against references",
    "compare": "print one table over run folders, with the mean and spread of seeds",
    "label": "align scores to their recordings, with no training",
    "count": "print how often a score plays each pitch",
    "export": "write a model as a SavedModel, or for LiteRT or ONNX",
    "pretrain": "train a model on rendered audio",
    "pretrain_beats": "train the network that finds beats",
    "import_torch": "convert a published PyTorch checkpoint",
    "demo": "run the whole job on generated recordings",
}
_HELP = ("-h", "--help", "-help", "--helpfull", "--helpshort")
_OUTPUT_FLAGS = ("output_dir", "run_dir", "output")


def main(argv: Sequence[str] | None = None) -> int:
    """Runs `COMMAND ARGUMENT...` and returns the exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    if not words or words[0] in _HELP:
        rows = "".join(f"\n  {name:16}{summary}" for name, summary in COMMANDS.items())
        print(f"usage: countem COMMAND [--help] ...\n       countem --version\n{rows}")
        return 0 if words else 2
    if words[0] == "--version":
        print(f"countem-tf {__version__}")
        return 0
    runtime.is_command = True
    # NumPy reads this as it loads. Its idle threads would spin on cores that have other work.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    _print_any_name()
    _log_to_terminal()
    try:
        return _run_command(words[0], words[1:])
    except InputError as error:
        for line in str(error).split("\n"):
            print(f"error: {line}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        # Keeps the flush at exit from failing again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141


def parse_flags(name: str, words: Sequence[str]) -> tuple[flags.FlagValues, list[str]]:
    """A command's flag values and its other arguments."""
    flag_values = _define_flags(name)
    words = _spelled_out(expand_flagfiles(words), flag_values)
    try:
        return flag_values, flag_values([name, *words])[1:]
    except flags.UnrecognizedFlagError as error:
        close = difflib.get_close_matches(error.flagname, list(flag_values), n=1)
        remedy = f"Did you mean --{close[0]}?" if close else "See --helpfull, and CHANGELOG.md."
        raise InputError(f"{name} has no flag --{error.flagname}. {remedy}") from error
    except flags.Error as error:
        raise InputError(f"{' '.join(str(error).split()).rstrip('.')}. See --help.") from error


def _spelled_out(words: Sequence[str], flag_values: flags.FlagValues) -> list[str]:
    """`--data-dir` as `--data_dir`, and `-o` as the flag that says where the results go."""
    end = words.index("--") if "--" in words else len(words)
    output = next((name for name in _OUTPUT_FLAGS if name in flag_values), "o")
    spelled = []
    for word in words[:end]:
        flag, equals, value = word.partition("=")
        name = flag[2:].replace("no-", "no", flag.startswith("--no-")).replace("-", "_")
        if flag == "-o":
            word = f"--{output}{equals}{value}"
        elif flag.startswith("--") and (name in flag_values or name[2:] in flag_values):
            word = f"--{name}{equals}{value}"
        spelled.append(word)
    return [*spelled, *words[end:]]


def _define_flags(name: str) -> flags.FlagValues:
    flag_values = flags.FlagValues()
    importlib.import_module(f"countem_tf.cli.{name}").define_flags(flag_values)
    return flag_values


def _run_command(name: str, words: list[str]) -> int:
    if name not in COMMANDS:
        raise InputError(f"there is no command {name!r}. Choose from {', '.join(COMMANDS)}.")
    command = importlib.import_module(f"countem_tf.cli.{name}")
    if any(word in _HELP for word in words):
        groups = {} if "--helpfull" in words else getattr(command, "COMMON_FLAGS", {})
        print(command.__doc__, describe_flags(_define_flags(name), groups), sep="\n")
        return 0
    flag_values, arguments = parse_flags(name, words)
    return command.run(flag_values, [path for word in arguments for path in _expanded(word)])


def _expanded(word: str) -> list[str]:
    """The files that `~`, `*` and `?` stand for, which Windows' shells leave to the program."""
    if os.path.lexists(word):
        return [word]
    pattern = os.path.expanduser(word).replace("[", "[[]")  # noqa: PTH111
    return sorted(glob.glob(pattern)) or [word]  # noqa: PTH207 (Path's takes no absolute pattern)


def _print_any_name() -> None:
    """Redirected output is UTF-8. What an encoding that the user chose lacks is escaped."""
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            is_chosen = stream.isatty() or os.environ.get("PYTHONIOENCODING")
            stream.reconfigure(encoding=None if is_chosen else "utf-8", errors="backslashreplace")


class _TerminalHandler(logging.Handler):
    """Gives each warning once, though a file may be read several times, and the devices once."""

    def __init__(self) -> None:
        super().__init__()
        self._warned: set[str] = set()

    def createLock(self) -> None:
        self.lock = runtime.stderr_lock

    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        if record.levelno == logging.WARNING or record.module == "devices":
            if record.getMessage() in self._warned:
                return
            self._warned.add(record.getMessage())
        prefix = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        tqdm.write(prefix + record.getMessage(), file=sys.stderr)


def _log_to_terminal() -> None:
    logger = logging.getLogger("countem_tf")
    logger.handlers = [_TerminalHandler()]
    logger.setLevel(logging.INFO)
    # absl gives the root logger a handler, which would print each line again.
    logger.propagate = False

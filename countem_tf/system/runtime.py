"""Starting TensorFlow for a command: quickly, quietly, and set up for the CPU."""

import atexit
import ctypes
import gc
import io
import os
import platform
import subprocess
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, suppress
from types import FrameType

from countem_tf.errors import InputError
from countem_tf.system.cores import usable_cores

VERBOSE_VARIABLE = "COUNTEM_TF_LOGS"

# Keras and TensorBoard import these if they can, for helpers that we never call.
_OPTIONAL_FOR_KERAS = ("scipy", "matplotlib", "pandas", "PIL", "fsspec")

# For glibc's `mallopt`. By default it hands each large tensor back to the kernel, and faults the
# next one in again; and it gives each thread a heap, whose freed memory no other thread can use.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8

#: Set by the command line. In someone else's program, TensorFlow starts with its own settings.
is_command = False
#: Held while standard error is not the user's. Another thread's message waits for it.
stderr_lock = threading.RLock()


def require_tensorflow(*, saves: bool = False) -> None:
    """Makes sure that Keras is loaded, on its TensorFlow backend, and can save if it must."""
    if is_command:
        start_tensorflow()
    os.environ.setdefault("KERAS_BACKEND", "tensorflow")
    import keras

    if (backend := keras.backend.backend()) != "tensorflow":
        raise InputError(f"Keras runs on {backend}. Set KERAS_BACKEND=tensorflow before it loads.")
    if saves:
        check_versions(keras.__version__, sys.modules["numpy"].__version__)


def check_versions(keras_version: str, numpy_version: str) -> None:
    """Refuses a pair that pip can pick beside an old TensorFlow, and that fails only on saving."""
    keras_release = tuple(map(int, keras_version.split(".")[:2]))
    if keras_release >= (3, 16) and numpy_version.startswith("1."):
        raise InputError(
            f"Keras {keras_version} cannot save a model under NumPy {numpy_version}. Run "
            'pip install "keras<3.16", or upgrade TensorFlow and NumPy.'
        )


def start_tensorflow() -> None:
    """Imports TensorFlow and Keras. Devices stay uninitialised, so they can still be configured.

    TensorFlow's own log is off unless `COUNTEM_TF_LOGS=1`. Its errors are exceptions, and show.
    """
    os.environ["KERAS_BACKEND"] = "tensorflow"
    if "keras" in sys.modules:
        return
    if platform.machine().lower() in ("x86_64", "amd64"):
        # TensorFlow leaves it off on older CPUs, where it is quicker too.
        os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "1")
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_TRIM_THRESHOLD, 256 << 20)
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_ARENA_MAX, max(1, usable_cores() // 2))
    if os.environ.get(VERBOSE_VARIABLE, "0") not in ("", "0"):
        _import_tensorflow()
        return
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    with stderr_lock, _stderr_held_back():
        _import_tensorflow()
    sys.modules["tensorflow"].get_logger().setLevel("ERROR")


def _import_tensorflow() -> None:
    # The import makes millions of objects that live for ever; searching them for garbage, now and
    # again at exit, is wasted time.
    gc.disable()
    hidden = [name for name in _OPTIONAL_FOR_KERAS if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        import keras  # noqa: F401
        import tensorflow as tf

        # Probes the CUDA driver, which complains where there is none.
        tf.config.list_physical_devices()
    finally:
        for name in hidden:
            del sys.modules[name]
        gc.freeze()
        gc.enable()
        # The import's garbage refers to our callers' frames, and now keeps all that they hold. A
        # resampler that is still there at the end would be reported as a leak.
        atexit.register(_clear, [frame for frame, _ in traceback.walk_stack(sys._getframe())])


def _clear(frames: list[FrameType]) -> None:
    for frame in frames:
        with suppress(RuntimeError):  # it is still running
            frame.clear()


@contextmanager
def _stderr_held_back() -> Iterator[None]:
    """Collects what is written to standard error, and shows it only on a failure.

    oneDNN's notice comes from native code and has no switch. Another process holds that text, so
    that it still appears if native code aborts this one. Python's own text is held apart, because
    a Windows console refuses it while descriptor 2 points elsewhere.
    """
    if sys.stderr is None:  # started without one
        yield
        return
    sys.stderr.flush()
    echo = "import sys; sys.stderr.buffer.write(sys.stdin.buffer.read())"
    command = [sys.executable, "-I", "-S", "-c", echo]
    with subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True) as holder:
        assert holder.stdin is not None
        terminal, held = os.dup(2), io.StringIO()
        try:
            os.dup2(holder.stdin.fileno(), 2)
            with redirect_stderr(held):
                yield
        except Exception:
            holder.stdin.write(held.getvalue().encode(errors="backslashreplace"))
            raise
        else:
            holder.kill()
        finally:
            os.dup2(terminal, 2)
            os.close(terminal)

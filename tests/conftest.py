import logging
import os
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from hypothesis import settings

from countem_tf.system.runtime import start_tensorflow

# Tests count on CPU devices, and must not take a GPU that someone else is using.
os.environ["CUDA_VISIBLE_DEVICES"] = "-1"
# The test processes fill the cores already, and idle threads of BLAS or TensorFlow spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
start_tensorflow()
sys.modules["tensorflow"].config.threading.set_intra_op_parallelism_threads(1)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def public_data():
    """The folder with `recordings/` and `formats/`: other people's files, read in place."""
    default = Path(__file__).resolve().parents[2] / "shared"
    folder = Path(os.environ.get("COUNTEM_PUBLIC_DATA", default))
    if not (folder / "formats").is_dir():
        pytest.skip("public recordings and formats are absent (set COUNTEM_PUBLIC_DATA)")
    return folder


@pytest.fixture
def no_export(monkeypatch):
    """Tracing a SavedModel takes seconds at the end of each run, and has tests of its own."""
    monkeypatch.setattr("countem_tf.adapt.results.export_model", lambda *_: None)


@pytest.fixture
def no_pictures(monkeypatch):
    """TensorBoard's piano rolls take most of a second in each pass, and have a test too."""
    monkeypatch.setattr("countem_tf.adapt.checking._PICTURED_RECORDINGS", 0)


@pytest.fixture
def one_other_instrument(monkeypatch):
    """A validated run hears rendered clips twice. Tests of something else need fewer."""
    monkeypatch.setattr("countem_tf.adapt.other_instruments._SCENES", ("piano",))


@pytest.fixture
def seeing_a_gpu():
    """A context in which we and Keras trace what a GPU would run."""

    @contextmanager
    def context():
        config = sys.modules["tensorflow"].config
        listed = config.list_logical_devices
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("countem_tf.models.contract.visible_gpus", lambda: ["GPU"])
            patch.setattr(
                config,
                "list_logical_devices",
                lambda kind=None: ["GPU"] if kind == "GPU" else listed(kind),
            )
            yield

    return context


@pytest.fixture(autouse=True)
def _restore_logging():
    """A command run in this process redirects the package's log; caplog needs it back."""
    yield
    logger = logging.getLogger("countem_tf")
    logger.handlers = []
    logger.propagate = True


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """xdist cannot send a log that names a file whose name is not UTF-8."""
    report = yield
    escaped = (text.encode(errors="backslashreplace").decode() for _, text in report.sections)
    report.sections = [(name, x) for (name, _), x in zip(report.sections, escaped, strict=True)]
    return report

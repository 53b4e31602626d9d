"""The package's imports run one way, and the map of Algorithm 1 points at real functions."""

import ast
import pkgutil
import re

import pytest
from processes import ROOT

from countem_tf.em import algorithm

PACKAGE = ROOT / "countem_tf"
#: From the top down. The package's own modules, such as `notes`, lie below all of these.
LAYERS = ["cli", "studio", "api", "adapt", "pretraining", "em", "training", "report", "evaluation"]
LAYERS += [
    "labeling",
    "alignment",
    "notation",
    "inference",
    "models",
    "datasets",
    "synthesis",
    "scores",
]
LAYERS += ["audio", "system"]


def imported_names(path):
    """Also those imported inside functions, or for type checking."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_every_package_is_a_layer():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(LAYERS)


@pytest.mark.parametrize("depth", range(len(LAYERS)), ids=LAYERS)
def test_nothing_imports_a_layer_from_below(depth):
    below = [path for layer in LAYERS[depth + 1 :] for path in (PACKAGE / layer).rglob("*.py")]
    for path in [*below, *PACKAGE.glob("[!_]*.py")]:
        for name in imported_names(path):
            assert not f"{name}.".startswith(f"countem_tf.{LAYERS[depth]}."), path


def test_only_the_command_line_reads_flags_and_nothing_imports_private_code():
    for path in PACKAGE.rglob("*.py"):
        for name in imported_names(path):
            assert not name.startswith(("tensorflow.python", "keras.src")), path
            assert path.parent.name == "cli" or not name.startswith("absl.flags"), path


def test_each_line_of_algorithm_1_names_code_that_exists():
    names = re.findall(r"\b[A-Za-z]+(?:\.\w+)+", algorithm.__doc__)
    assert len(names) >= 12
    for name in names:
        pkgutil.resolve_name(f"countem_tf.{'em.algorithm.' * name.startswith('CountEM')}{name}")


def test_em_knows_nothing_of_verdicts_or_pictures():
    for path in (PACKAGE / "em").glob("*.py"):
        for name in imported_names(path):
            assert not name.startswith(("countem_tf.alignment", "countem_tf.report")), path


def test_the_studio_reaches_music_only_through_the_api():
    allowed = ("api.", "studio.", "system.", "errors.", "report.templates.")
    for path in (PACKAGE / "studio").glob("*.py"):
        for name in imported_names(path):
            package, _, inside = name.partition(".")
            assert package != "countem_tf" or inside.startswith(allowed), path


def test_only_the_shared_types_lie_outside_a_package():
    shared = {"errors", "notes", "spans", "timing"}
    assert {path.stem for path in PACKAGE.glob("[!_]*.py")} == shared

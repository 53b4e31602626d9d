"""Run folders of any format, read for comparing. It writes nothing, and needs no TensorFlow."""

import hashlib
import json
import os
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from countem_tf import __version__
from countem_tf.errors import InputError
from countem_tf.evaluation.comparison import AGREEMENT, HELD_OUT, Content, Figures, RunRecord
from countem_tf.models.storage import BUNDLED_MODEL, MODEL_FILE_NAME, model_digest
from countem_tf.system.file_tree import RUN_MARKER, require_folder
from countem_tf.training.run_folder import FORMAT_VERSION

# Format 1 does not name its release.
_FIRST_RELEASE = "0.1.0"


def find_runs(folder: Path) -> list[Path]:
    """The folder if it is a run's, and otherwise the run folders below it."""
    require_folder(folder)
    runs, seen = [], set()
    for parent, folders, files in os.walk(folder, followlinks=True):
        is_new = (real := os.path.realpath(parent)) not in seen
        seen.add(real)
        if RUN_MARKER in files:
            runs.append(Path(parent))
        goes_on = is_new and RUN_MARKER not in files
        folders[:] = sorted(name for name in folders if goes_on and not name.startswith("."))
    if not runs:
        raise InputError(
            f"{folder}: is not a run folder, and holds none (no {RUN_MARKER}). Give folders that "
            "train or pretrain wrote, or the folder that holds them."
        )
    return runs


def read_run(path: Path) -> RunRecord:
    """A run that is still going may be read too, since its files are replaced whole."""
    file = path / RUN_MARKER
    try:
        manifest = json.loads(file.read_bytes())
        if manifest["format_version"] > FORMAT_VERSION:
            raise InputError(f"{path}: was made by a newer countem-tf. Upgrade to open it.")
        conditions = {**manifest["settings"], "version": manifest.get("version", _FIRST_RELEASE)}
        seed, is_pretraining = conditions.pop("seed"), conditions["command"] == "pretrain"
        steps = conditions["steps"]
        digests, flags = dict(manifest.get("data", {})), _read_flags(path)
        if digests:  # they are written once the recordings have been read
            conditions |= _inputs(path, conditions, digests, flags)

        file, has_model = path / "metrics.json", (path / MODEL_FILE_NAME).exists()
        is_written = file.exists() or (has_model and not is_pretraining)
        metrics = json.loads(file.read_bytes()) if is_written else {}
        if is_pretraining:
            last = dict(metrics["validation"][-1]) if metrics else {"step": 0}
            if (step := last.pop("step")) < steps:
                return RunRecord(path, seed, conditions, f"unfinished: step {step} of {steps}")
            return RunRecord(path, seed, conditions, after=_numbers({"validation": last}))

        for name, mean in metrics.get("before", {}).items():
            # References have no digest. Their number of notes tells most of them apart.
            digest = _digest(digests, f"{name} recording ", notes=mean["reference_notes"])
            conditions[f"{name}_set"] = Content(
                digest, flags.get("eval_dir", "") * (name == "test")
            )
        if not has_model and "outcome" not in metrics:
            passes = max(len(metrics.get("iterations", [])) - 1, 0)
            progress = f"unfinished: {passes} of {conditions['em_iterations']} passes"
            return RunRecord(path, seed, conditions, progress)
        before, after = (_figures(metrics, when) for when in ("before", "after"))
        return RunRecord(path, seed, conditions, before=before, after=after)
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
        cause = f"cannot be read ({error.strerror})" if isinstance(error, OSError) else "is damaged"
        raise InputError(f"{file}: {cause}. Restore it, or leave this run out.") from error


def _read_flags(path: Path) -> dict[str, str]:
    """The flags as they were typed. Only they have the paths, by which inputs are named."""
    try:
        lines = (path / "flags.txt").read_text("utf-8", "replace").splitlines()
    except OSError:
        return {}
    return {name: x for name, _, x in (line.removeprefix("--").partition("=") for line in lines)}


def _inputs(
    path: Path, settings: Mapping[str, Any], digests: Mapping[str, str], flags: Mapping[str, str]
) -> dict[str, Any]:
    """The starting model and the training data, by their flags."""
    start, data = digests.get("--init"), _digest(digests, "recording ", "score ", "corrections ")
    init = Content(start, flags.get("init", "")) if start else None
    if settings["command"] == "pretrain":
        # The rendered audio's digest covers the seed, so its sources are told by name instead.
        return {
            "init": init or Content("", "none"),
            "midi_dir": flags.get("midi_dir") or "none",
            "recordings_dir": Content(data, flags.get("recordings_dir") or "none"),
        }
    return {
        "init": init or Content(_bundled_digest(path, settings["version"]), "bundled"),
        "data_dir": Content(data, flags.get("data_dir", "")),
    }


def _bundled_digest(path: Path, version: str) -> str:
    """The bundled model changes, so the run's copy of it is asked first."""
    with suppress(OSError, KeyError, zipfile.BadZipFile):
        return model_digest(path / "checkpoints" / "initial.keras")
    return model_digest(BUNDLED_MODEL) if version == __version__ else version


def _digest(digests: Mapping[str, str], *prefixes: str, **more: int) -> str:
    """One digest of those whose names start so."""
    chosen = {name: digest for name, digest in digests.items() if name.startswith(prefixes)}
    return hashlib.sha256(json.dumps(chosen | more, sort_keys=True).encode()).hexdigest()


def _figures(metrics: Mapping[str, Any], when: str) -> Figures:
    validation = metrics.get("validation") or {}
    held_out = {HELD_OUT: {AGREEMENT: validation[when]}} if validation.get("held_out") else {}
    return _numbers(metrics[when] | held_out)


def _numbers(sets: Mapping[str, Mapping[str, Any]]) -> Figures:
    return {
        name: {field: float(value) for field, value in mean.items() if value is not None}
        for name, mean in sets.items()
    }

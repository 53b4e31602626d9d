"""The datasets by name. Importing this module is cheap: a loader is imported when it is used."""

import importlib
from pathlib import Path
from typing import TYPE_CHECKING

from countem_tf.errors import InputError

if TYPE_CHECKING:
    from countem_tf.datasets.track import Track

DATASETS = (
    "folder",
    "gaps",
    "guitarset",
    "maestro",
    "musicnet",
    "musicnet_piano",
    "noteem",
    "urmp",
)
SPLITS = ("train", "validation", "test", "all")


def load_tracks(dataset: str, data_dir: Path, split: str) -> list["Track"]:
    """One split's tracks, at least one, with their files known to be there.

    A dataset with no published split gives all its tracks for any split.
    """
    if dataset not in DATASETS:
        raise InputError(f"there is no dataset {dataset!r}. Choose from {', '.join(DATASETS)}.")
    if split not in SPLITS:
        raise InputError(f"there is no split {split!r}. Choose from {', '.join(SPLITS)}.")
    root = Path(data_dir).expanduser()
    loader = importlib.import_module(f"countem_tf.datasets.{dataset}")
    return loader.load(root) if dataset == "folder" else loader.load(root, split)

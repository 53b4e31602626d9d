"""The datasets by name. Importing this module is cheap: the loaders are imported on use."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from countem_tf.errors import InputError

if TYPE_CHECKING:
    from countem_tf.datasets.track import Track

DATASETS: tuple[str, ...] = ("folder", "gaps", "guitarset", "maestro", "musicnet", "musicnet_piano")
DATASETS += ("noteem", "urmp")
DEFAULT_DATASET = "folder"
SPLITS = ("train", "validation", "test", "all")


def load_tracks(
    dataset: str, data_dir: Path, split: str, *, unscored: bool = False
) -> list["Track"]:
    """One split's tracks, at least one, with their files known to be there.

    A dataset with no published split gives all its tracks for any split. With `unscored`, a
    folder also gives the recordings that have neither a score nor corrections.
    """
    if dataset not in DATASETS:
        raise InputError(f"there is no dataset {dataset!r}. Choose from {', '.join(DATASETS)}.")
    if split not in SPLITS:
        raise InputError(f"there is no split {split!r}. Choose from {', '.join(SPLITS)}.")
    from countem_tf.datasets import folder, gaps, guitarset, maestro, musicnet, noteem, urmp

    root = Path(data_dir).expanduser()
    loaders: dict[str, Callable[[], list[Track]]] = {
        "folder": lambda: folder.load(root, unscored=unscored),
        "gaps": lambda: gaps.load(root, split),
        "guitarset": lambda: guitarset.load(root),
        "maestro": lambda: maestro.load(root, split),
        "musicnet": lambda: musicnet.load(root, split),
        "musicnet_piano": lambda: musicnet.load(root, split, "solo piano"),
        "noteem": lambda: noteem.load(root),
        "urmp": lambda: urmp.load(root),
    }
    return loaders[dataset]()

"""What a CountEM run is told to do. Each field is the flag of the same name."""

import dataclasses
import os
from dataclasses import dataclass
from pathlib import Path

from countem_tf.datasets.registry import DATASETS, SPLITS
from countem_tf.errors import InputError
from countem_tf.labeling.settings import LabelSettings
from countem_tf.system.options import REQUIRED, option
from countem_tf.training.settings import RunSettings


@dataclass(frozen=True, kw_only=True)
class TrainSettings(RunSettings):
    """A CountEM run. Paths are not `fixed`, because data is recognised by its content."""

    run_dir: Path = option(
        None, "Folder for all results; runs/NAME for a data folder NAME by default.", fixed=False
    )
    data_dir: Path = option(
        REQUIRED, "Recordings with their scores, counts or corrections.", fixed=False
    )
    unscored: bool = option(
        False, "Also learn from recordings with no score, from the notes that the model is sure of."
    )
    dataset: str = option("folder", "How the data is laid out.", choices=DATASETS)
    split: str = option("train", "The dataset's split to train on.", choices=SPLITS)
    eval_dir: Path | None = option(
        None, "Recordings with aligned notes, laid out as --dataset, to report on.", fixed=False
    )
    eval_split: str = option(
        "none", "A split of --data_dir to report on.", choices=("none", *SPLITS)
    )
    eval_datasets: tuple[str, ...] = option(
        (), "More test sets to report on, as DATASET:FOLDER,DATASET:FOLDER.", fixed=False
    )
    eval_train: bool = option(False, "Report on the training set too; its scores must be aligned.")
    train_reference_dir: Path | None = option(
        None,
        "Aligned notes of the training recordings, to report on. Never trained on.",
        fixed=False,
    )
    em_iterations: int = option(
        3, "Labelling passes, each followed by its share of --steps.", within=(1, 1000)
    )
    validation_share: float = option(
        0.15,
        "Hold out about this share of the music, to tell whether training helps. 0 trains on all "
        "of it, and hands back the last pass.",
        within=(0, 0.4),
    )
    convergence: float = option(
        0.01,
        "Stop after a pass whose held-out agreement is less than this share above the starting "
        "model's, if that was good already or the pass did harm; 0 never stops.",
        within=(0, 1),
    )
    keep_times_within_seconds: float = option(
        0.05,
        "A note that a later pass moves by less than this keeps its time, so times do not drift.",
        within=(0, 1),
    )
    replay_share: float = option(
        0.25,
        "The share of training that is rendered music, so that other instruments are not "
        "forgotten. 0 gives a specialist.",
        within=(0, 0.9),
    )
    replay_below_seconds: float = option(
        300.0,
        "With less audio than this, rendered music makes up the difference, to at most two thirds.",
        within=(0, 1e9),
    )
    audio_backend: str = option(
        "soundfile", "What decodes and resamples audio.", choices=("soundfile", "tfio")
    )
    labels: LabelSettings = dataclasses.field(default_factory=LabelSettings)

    def __post_init__(self) -> None:
        if not self.data_dir:
            raise InputError("--data_dir is missing. Name the folder: countem train FOLDER")
        if not self.run_dir:
            name = Path(os.path.abspath(Path(self.data_dir).expanduser())).name  # noqa: PTH100
            object.__setattr__(self, "run_dir", Path("runs", name))
        super().__post_init__()
        object.__setattr__(self, "labels", dataclasses.replace(self.labels, seed=self.seed))
        if self.steps < self.em_iterations:
            raise InputError(
                f"--steps={self.steps} is the total over --em_iterations={self.em_iterations}. "
                "Give at least one step for each."
            )
        if self.unscored and self.labels.parts:
            raise InputError(
                "--unscored cannot follow --parts, since the model's own notes are all the "
                "players'. Leave one of the two out."
            )
        for entry in self.eval_datasets:
            dataset, _, folder = entry.partition(":")
            if dataset not in DATASETS or not folder:
                raise InputError(
                    f"--eval_datasets={entry} is not valid. Give DATASET:FOLDER with one of "
                    f"{', '.join(DATASETS)}."
                )

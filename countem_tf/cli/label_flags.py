"""The flags that say how labels are made, shared by `train` and `label`."""

import dataclasses
from typing import Any

from absl import flags

from countem_tf.labeling.settings import DISTANCES, LABELERS, SCORE_TIMES, LabelSettings


def define_label_flags(flag_values: flags.FlagValues) -> None:
    """Defines a flag for each field of `LabelSettings` but `seed`, which is the command's own."""
    flags.DEFINE_enum(
        "labeler",
        LabelSettings.labeler,
        LABELERS,
        "matched: each score note takes a peak near its aligned time (bare counts use top_k). "
        "top_k: the paper's K highest peaks a window and pitch. "
        "supervised: the notes of an aligned score as they are.",
        flag_values=flag_values,
    )
    flags.DEFINE_float(
        "window_seconds",
        LabelSettings.window_seconds,
        "Length of the windows over which a score's notes are counted; 0 is the whole track.",
        flag_values=flag_values,
    )
    flags.DEFINE_integer(
        "peak_radius_frames",
        LabelSettings.peak_radius_frames,
        "A peak is the highest frame within this many frames on each side.",
        flag_values=flag_values,
    )
    flags.DEFINE_enum(
        "distance",
        LabelSettings.distance,
        DISTANCES,
        "What is compared with the counts to decide whether new labels are better: the peaks over "
        "the model's threshold, or the summed posteriorgram as in the paper's Algorithm 1.",
        flag_values=flag_values,
    )
    flags.DEFINE_enum(
        "score_times",
        LabelSettings.score_times,
        SCORE_TIMES,
        "Whether the scores' times are the recordings', to within a second. auto: as the dataset "
        "says.",
        flag_values=flag_values,
    )
    flags.DEFINE_boolean(
        "check_scores",
        LabelSettings.check_scores,
        "Check each score against its recording: correct repeats, transpositions and excerpts, and "
        "leave out another piece.",
        flag_values=flag_values,
    )
    flags.DEFINE_float(
        "histogram_noise",
        LabelSettings.histogram_noise,
        "Multiply each count by noise from U[1-a, 1+a], for the paper's experiment with top_k.",
        flag_values=flag_values,
    )


def label_settings(flag_values: flags.FlagValues) -> LabelSettings:
    """The settings that the flags give, with `--seed` where the command has one."""
    names = [field.name for field in dataclasses.fields(LabelSettings)]
    values: dict[str, Any] = {
        name: flag_values[name].value for name in names if name in flag_values
    }
    return LabelSettings(**values)

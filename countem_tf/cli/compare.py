"""usage: countem compare RUNS... [--metrics=f,offset_f]

Prints one table over run folders, or over the folders that hold them. A row is named by the
settings in which the runs differ. Runs that differ only by seed share a row, which has their mean
and standard deviation.
"""

from absl import flags

from countem_tf.api.comparison import DEFAULT_METRICS, compare
from countem_tf.cli.common_flags import define_flag


def define_flags(flag_values: flags.FlagValues) -> None:
    text = "What to show of each test set, as evaluate's JSON names it: f,offset_f,frame_f."
    define_flag(flag_values, "metrics", list(DEFAULT_METRICS), text, tuple[str, ...])
    define_flag(flag_values, "json", False, "Print JSON, with every metric, instead of the table.")


def run(flag_values: flags.FlagValues, arguments: list[str]) -> int:
    comparison = compare(arguments, metrics=flag_values.metrics)
    print(comparison.to_json() if flag_values.json else comparison, flush=True)
    return 0

"""usage: countem pretrain_beats --flagfile=configs/pretrain_beats.flags

Trains the network that finds beats in notes. The same command resumes.
"""

from absl import flags

from countem_tf.cli.common_flags import define_settings_flags, read_settings
from countem_tf.errors import InputError
from countem_tf.pretraining.beats.settings import AUDIO_SETTINGS, BeatSettings


def define_flags(flag_values: flags.FlagValues) -> None:
    define_settings_flags(BeatSettings, flag_values)
    for name in AUDIO_SETTINGS:
        delattr(flag_values, name)


def run(flag_values: flags.FlagValues, arguments: list[str]) -> int:
    if arguments:
        raise InputError(f"{arguments[0]}: pretrain_beats takes only flags, as --name=value.")
    settings = read_settings(BeatSettings, flag_values)
    from countem_tf.evaluation.beats import BeatReport
    from countem_tf.notation.network import BUNDLED_WEIGHTS
    from countem_tf.pretraining.beats.run import pretrain_beats

    print(BeatReport(pretrain_beats(settings)))
    print(f"\nweights: {settings.run_dir / BUNDLED_WEIGHTS.name}")
    return 0

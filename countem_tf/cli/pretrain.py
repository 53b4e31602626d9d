"""usage: countem pretrain --flagfile=configs/pretrain.flags [--midi_dir=FOLDER]

Composes and renders audio, and trains a model on it. The same command resumes.
"""

from absl import flags

from countem_tf.cli.common_flags import define_settings_flags, read_settings
from countem_tf.errors import InputError
from countem_tf.training.settings import PretrainSettings

COMMON_FLAGS = {
    "The network": ("architecture", "init"),
    "The music": ("hours", "sound_sources", "midi_dir"),
    "The run": ("run_dir", "steps", "batch_size"),
}


def define_flags(flag_values: flags.FlagValues) -> None:
    define_settings_flags(PretrainSettings, flag_values)


def run(flag_values: flags.FlagValues, arguments: list[str]) -> int:
    if arguments:
        raise InputError(f"{arguments[0]}: pretrain takes only flags, as --name=value.")
    settings = read_settings(PretrainSettings, flag_values)
    from countem_tf.evaluation.tables import format_table
    from countem_tf.pretraining.run import pretrain

    print(format_table({"validation": pretrain(settings)}, mean=False))
    print(f"\nmodel: {settings.run_dir / 'model.keras'}")
    return 0

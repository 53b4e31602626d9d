"""What `pretrain_beats` is told to do."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from countem_tf.system.options import option
from countem_tf.training.settings import RunSettings

#: The settings of a run on audio, which mean nothing for notes.
AUDIO_SETTINGS = (
    *("cache_dir", "init", "crop_seconds", "mixed_precision", "replicas"),
    *("pitch_shift_semitones", "detune_semitones", "gain_db"),
)


@dataclass(frozen=True, kw_only=True)
class BeatSettings(RunSettings):
    """With none of the three folders, all the music is composed on the spot."""

    scores_dir: Path | None = option(None, "MusicXML scores, to be played.", fixed=False)
    rhythms_dir: Path | None = option(
        None, "Played notes, as NAME.tsv or NAME.mid beside NAME.beats.", fixed=False
    )
    recordings_dir: Path | None = option(
        None, "Recordings with unaligned scores, for the bundled model to label.", fixed=False
    )
    clips: int = option(4000, "Passages to prepare; each takes 150 kB.", within=(1, 1e6))
    channels: int = option(64, "The network's width.", within=(2, 1024))

    def values(self, *, fixed_only: bool = False) -> dict[str, Any]:
        values = super().values(fixed_only=fixed_only)
        return {name: value for name, value in values.items() if name not in AUDIO_SETTINGS}

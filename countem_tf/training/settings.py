"""What a run is told to do. Each field is the flag of the same name, and its help is here."""

import dataclasses
import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from countem_tf.errors import InputError
from countem_tf.inference.options import SOUND_HELP
from countem_tf.labeling.settings import LabelSettings
from countem_tf.system.options import REQUIRED, option


def _like(name: str, default: Any) -> Any:
    """A field of `RunSettings` with another default."""
    metadata = RunSettings.__dataclass_fields__[name].metadata
    return dataclasses.field(default=default, metadata=metadata)


@dataclass(frozen=True, kw_only=True)
class RunSettings:
    """What training and pre-training share."""

    run_dir: Path = option(
        REQUIRED, "Folder for all results. The same command resumes it.", fixed=False
    )
    cache_dir: Path | None = option(
        None, "Folder for 16 kHz audio; RUN_DIR/cache by default. Runs may share one.", fixed=False
    )
    #: A program may give a loaded model too; `start.opened` makes a file of it.
    init: Path | None = option(
        None,
        "A .keras file or a run folder to start from; the bundled model by default.",
        fixed=False,
    )
    steps: int = option(480, "Training steps in all; raise it if you have a GPU.", within=(1, 1e9))
    batch_size: int = option(4, "Crops in a step, over all replicas.", within=(1, 4096))
    crop_seconds: float = option(3.04, "Length of a crop.", within=(0.25, 120))
    optimizer: str = option("muon", "The optimizer.", choices=("adam", "muon"))
    learning_rate: float = option(1.5e-3, "The highest learning rate.", within=(1e-12, 1e12))
    schedule: str = option(
        "decay",
        "decay: warm up, then fall to zero, in each EM iteration. constant: neither.",
        choices=("decay", "constant"),
    )
    clip_norm: float = option(3.0, "Largest norm of the gradient.", within=(1e-6, 1e12))
    pitch_shift_semitones: int = option(
        5, "Shift crops by up to this many semitones.", within=(0, 12)
    )
    detune_semitones: float = option(0.1, "And by up to this fraction of one.", within=(0, 0.5))
    gain_db: float = option(6.0, "Make crops up to this much louder or softer.", within=(0, 40))
    seed: int = option(0, "Seeds everything that is random.", within=(0, 2**31 - 1))
    mixed_precision: str = option(
        "off",
        "Compute in 16 bits: float16 (with loss scaling) on most GPUs, "
        "bfloat16 on recent ones. A CPU that lacks the type keeps to float32.",
        choices=("off", "bfloat16", "float16"),
    )
    replicas: int = option(
        0,
        "Devices on this machine; 0 is every GPU, or one CPU. With no GPU, N logical CPU devices.",
        within=(0, 64),
        fixed=False,
    )
    checkpoint_seconds: float = option(
        60.0, "Time between checkpoints.", within=(0, math.inf), fixed=False
    )

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value, about = getattr(self, field.name), field.metadata
            if field.type is Path and not value:
                raise InputError(f"--{field.name} is missing. Give it a folder.")
            is_loaded = field.name == "init" and not isinstance(value, str | os.PathLike | None)
            if field.type in (Path, Path | None) and not is_loaded:
                object.__setattr__(self, field.name, Path(value).expanduser() if value else None)
            if about.get("choices") and value not in about["choices"]:
                choices = ", ".join(about["choices"])
                raise InputError(f"--{field.name}={value} is not valid. Give one of {choices}.")
            low, high = about.get("within") or (None, None)
            if low is not None and not low <= value <= high:
                raise InputError(
                    f"--{field.name}={value} is not valid. Give {low:.10g} to {high:.10g}."
                )

    @property
    def audio_dir(self) -> Path:
        """Where 16 kHz audio is kept."""
        return self.cache_dir or self.run_dir / "cache"

    def values(self, *, fixed_only: bool = False) -> dict[str, Any]:
        """Each flag's value, as JSON can hold it."""
        values: dict[str, Any] = {}
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if isinstance(value, LabelSettings):
                values |= {**dataclasses.asdict(value), "seed": self.seed}
                values["parts"] = ",".join(value.parts)
            elif field.metadata["fixed"] or not fixed_only:
                is_path, is_list = isinstance(value, Path), isinstance(value, tuple | list)
                values[field.name] = (
                    str(value) if is_path else ",".join(value) if is_list else value
                )
        return values

    def choices(self) -> dict[str, Any]:
        """The `values` that are not the defaults."""
        fields = *dataclasses.fields(self), *dataclasses.fields(LabelSettings)
        defaults = {
            f.name: ",".join(f.default) if isinstance(f.default, tuple) else f.default
            for f in fields
        }
        return {name: value for name, value in self.values().items() if value != defaults[name]}

    def with_values(self, values: dict[str, Any]) -> Self:
        """With some of the `values` changed."""
        changes: dict[str, Any] = {}
        for field in dataclasses.fields(self):
            if isinstance(now := getattr(self, field.name), LabelSettings):
                own = {name: values[name] for name in vars(now) if name in values}
                changes[field.name] = dataclasses.replace(now, **own)
            elif field.name in values:
                value, is_list = values[field.name], isinstance(now, tuple | list)
                changes[field.name] = tuple(filter(None, value.split(","))) if is_list else value
        return dataclasses.replace(self, **changes)

    def flagfile(self) -> str:
        """The settings as the text of a flagfile."""
        paths = {field.name for field in dataclasses.fields(self) if field.type == Path | None}
        # A path that is not given is written empty; a number cannot be.
        given = {name: x for name, x in self.values().items() if x is not None or name in paths}
        return "".join(f"--{name}={'' if x is None else x}\n" for name, x in given.items())


@dataclass(frozen=True, kw_only=True)
class PretrainSettings(RunSettings):
    """Supervised training on audio that is composed and rendered on the spot."""

    steps: int = _like("steps", 20_000)
    learning_rate: float = _like("learning_rate", 3e-3)
    pitch_shift_semitones: int = _like("pitch_shift_semitones", 2)
    gain_db: float = _like("gain_db", 10.0)
    architecture: str = option(
        "compact", "The network.", choices=("compact", "onsets_frames", "kong")
    )
    model_options: tuple[str, ...] = option(
        (), "Arguments of the network, as channels=48,blocks=6,parts=1,pedal=1."
    )
    init: Path | None = option(
        None, "A model to go on training, instead of a new network.", fixed=False
    )
    init_options: tuple[str, ...] = option(
        (), "Changes to that model, as registers=3,onset_threshold=0.6."
    )
    hours: float = option(16.0, "Audio to render for training.", within=(0.003, 10_000))
    sound_sources: tuple[str, ...] = option(
        ("fluidr3", *["musescore"] * 2, "csound", *["freepats"] * 2, *["additive"] * 2),
        "Names (see docs/pretraining.md), SoundFonts, or folders of single notes named by pitch. "
        "A repeated one is drawn more often.",
    )
    scenes: tuple[str, ...] = option(
        (), "Compose only these kinds of music, such as piano,guitar; all kinds by default."
    )
    speech_sources: tuple[str, ...] = option(
        (), "Speech whose syllables are sung: recordings, folders of them, or Piper voices by name."
    )
    song_share: float = option(
        0.0,
        "The share of composed clips that are songs: alone, accompanied, in a choir.",
        within=(0, 1),
    )
    validation_hours: float = option(0.25, "Audio to render for validation.", within=(0.003, 100))
    validation_sources: tuple[str, ...] = option(("timgm",), "Sound sources for validation.")
    validations: int = option(
        10, "How often to validate and to save model.keras.", within=(1, 1000), fixed=False
    )
    midi_dir: Path | None = option(
        None, "A folder of your own MIDI or MusicXML files to render too.", fixed=False
    )
    midi_share: float = option(0.5, "The share of clips that come from --midi_dir.", within=(0, 1))
    recordings_dir: Path | None = option(
        None, "Real recordings with unaligned scores, for the starting model to label.", fixed=False
    )
    sound: str | None = option(None, f"For --recordings_dir. {SOUND_HELP}")
    recordings_share: float = option(
        0.15, "The share of crops that come from --recordings_dir.", within=(0.001, 0.999)
    )
    average_momentum: float = option(
        0.0,
        "Save a moving average of the weights with this momentum; 0 saves the last.",
        within=(0, 0.99999),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("sound_sources", "validation_sources"):
            if not getattr(self, name):
                raise InputError(f"--{name} is empty. Give at least one, such as additive.")

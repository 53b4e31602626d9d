"""Where tones come from: sample libraries, checked pitch by pitch, and our own synthesis."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.random import Generator

from countem_tf.errors import InputError
from countem_tf.synthesis.additive import synthetic_voice
from countem_tf.synthesis.curves import pick
from countem_tf.synthesis.instruments import RENDER_RATE_HZ, Instrument, Voice
from countem_tf.synthesis.measure import sounds_at
from countem_tf.synthesis.patches import PatchSet
from countem_tf.synthesis.soundfonts import SoundFont, load_fluidsynth

ADDITIVE = "additive"
_FONTS = Path("/usr/share/sounds/sf2")
#: A source's name, where Debian puts it, and the package that has it.
DEBIAN_SOURCES = {
    "fluidr3": (_FONTS / "FluidR3_GM.sf2", "fluid-soundfont-gm"),
    "musescore": (_FONTS / "MuseScore_General_Full.sf2", "musescore-general-soundfont-lossless"),
    "csound": (_FONTS / "sf_GMbank.sf2", "csound-soundfont"),
    "freepats": (Path("/usr/share/midi/freepats/Tone_000"), "freepats"),
    "opl3": (_FONTS / "OPL-3_FM_128M.sf2", "opl3-soundfont"),
    "timgm": (_FONTS / "TimGM6mb.sf2", "timgm6mb-soundfont"),
}
_DRAWS = 20


def find_sources(names: Sequence[str]) -> list[Path | None]:
    """The file or folder of each name or path; `None` for `additive`."""
    known = [DEBIAN_SOURCES[name] for name in names if name in DEBIAN_SOURCES]
    if packages := sorted({package for path, package in known if not path.exists()}):
        raise InputError(
            f"sound sources are missing. Run: sudo apt-get install fluidsynth {' '.join(packages)}"
        )
    paths = [
        None if name == ADDITIVE else DEBIAN_SOURCES.get(name, [Path(name).expanduser()])[0]
        for name in names
    ]
    for path in filter(None, paths):
        if not path.exists():
            raise InputError(
                f"{path}: no such sound source. Give a SoundFont's path, or one of "
                f"{', '.join([*DEBIAN_SOURCES, ADDITIVE])}."
            )
        if path.is_file():
            load_fluidsynth()
    return paths


class Sources:
    """Draws voices from sources by name or path; a repeated one is drawn more often."""

    def __init__(self, names: Sequence[str]) -> None:
        self._paths = find_sources(names)
        self._libraries: dict[Path, PatchSet | SoundFont] = {
            path: PatchSet(path) if path.is_dir() else SoundFont(path)
            for path in filter(None, set(self._paths))
        }
        self._in_tune: dict[tuple[Path, int, int], bool] = {}

    def voice(self, rng: Generator, instrument: Instrument, pitches: np.ndarray) -> Voice:
        """A voice that truly sounds each of the pitches; our own if no library has one."""
        for _ in range(_DRAWS):
            path, program = pick(rng, self._paths), pick(rng, instrument.programs)
            if path is None:
                break
            voice = self._libraries[path].voice(program, pick(rng, (0.0, 0.5, 1.0)))
            if voice and all(self._sounds(path, program, int(p)) for p in np.unique(pitches)):
                return voice
        return synthetic_voice(rng, instrument.family)

    def drums(self, rng: Generator) -> Voice | None:
        """A General MIDI drum kit, if a library has one."""
        kits = [self._libraries[path].voice(0, 0.5, drums=True) for path in self._paths if path]
        return pick(rng, [kit for kit in kits if kit] or [None])

    def _sounds(self, path: Path, program: int, pitch: int) -> bool:
        key = (path, program, pitch)
        if key not in self._in_tune:
            voice = self._libraries[path].voice(program, 0.5)
            assert voice is not None
            self._in_tune[key] = sounds_at(voice(pitch, 90, RENDER_RATE_HZ * 3 // 5), pitch)
        return self._in_tune[key]

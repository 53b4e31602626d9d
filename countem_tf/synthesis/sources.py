"""Where tones come from: sample libraries, checked pitch by pitch, and our own synthesis."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from numpy.random import Generator

from countem_tf.errors import InputError
from countem_tf.notes import Notes
from countem_tf.synthesis.additive import synthetic_voice
from countem_tf.synthesis.curves import pick
from countem_tf.synthesis.instruments import RENDER_RATE_HZ, Instrument, Voice
from countem_tf.synthesis.measure import sounds_at
from countem_tf.synthesis.patches import PatchSet, is_patch_set
from countem_tf.synthesis.samples import SampleSet, find_sample_folders
from countem_tf.synthesis.soundfonts import SoundFont, load_fluidsynth
from countem_tf.synthesis.speech import read_speaker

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
                f"{path}: no such sound source. Give a SoundFont, a folder of notes, or one of "
                f"{', '.join([*DEBIAN_SOURCES, ADDITIVE])}."
            )
        if path.is_file():
            load_fluidsynth()
        elif not (is_patch_set(path) or find_sample_folders(path)):
            raise InputError(
                f"{path}: holds no recordings of notes, such as C4.wav, and no NNN_name.pat "
                "patches. Check --sound_sources."
            )
    return paths


def sample_folders(names: Sequence[str]) -> dict[Path, list[Path]]:
    """The instruments' folders among the sources, each with its recordings."""
    folders = [path for path in find_sources(names) if path and path.is_dir()]
    return {name: files for root in folders for name, files in find_sample_folders(root).items()}


class Sources:
    """Draws voices from sources by name or path; a repeated one is drawn more often.

    `speech` are recordings whose syllables are sung. `held_out` folders of samples are not used.
    """

    def __init__(
        self, names: Sequence[str], speech: Sequence[Path] = (), held_out: Sequence[Path] = ()
    ) -> None:
        self._paths = find_sources(names)
        self.speakers = [read_speaker(path) for path in speech]
        self._libraries: dict[Path, PatchSet | SoundFont] = {}
        self._sample_sets: dict[Path | None, list[SampleSet]] = {}
        for path in filter(None, set(self._paths)):
            if path.is_file():
                self._libraries[path] = SoundFont(path)
            elif is_patch_set(path):
                self._libraries[path] = PatchSet(path)
            else:
                folders = find_sample_folders(path).items()
                sets = [
                    SampleSet(*found) for found in folders if found[0].resolve() not in held_out
                ]
                self._sample_sets[path] = sets
        self._in_tune: dict[tuple[Path, int, int], bool] = {}

    def cast(
        self, rng: Generator, instrument: Instrument, notes: Notes
    ) -> tuple[Instrument, Voice, Notes]:
        """Who plays a part, with a voice that truly sounds each pitch, and the notes to play.

        If no source has the instrument, any recorded one takes the part, or else our own synthesis.
        """
        for _ in range(_DRAWS):
            path, program = pick(rng, self._paths), pick(rng, instrument.programs)
            if path is None:
                break
            if path in self._libraries:
                voice = self._libraries[path].voice(program, pick(rng, (0.0, 0.5, 1.0)))
                if voice and all(self._sounds(path, program, int(p)) for p in set(notes.pitch)):
                    return replace(instrument, programs=(program,)), voice, notes
            elif fitting := [s for s in self._sample_sets[path] if s.plays(instrument)]:
                chosen = pick(rng, fitting)
                player = replace(instrument, programs=chosen.programs)
                return player, chosen.voice(rng), chosen.within_range(notes)
        else:
            if recorded := [s for path in self._paths for s in self._sample_sets.get(path, [])]:
                chosen = pick(rng, recorded)
                return chosen.take_over(instrument), chosen.voice(rng), chosen.within_range(notes)
        return instrument, synthetic_voice(rng, instrument.family), notes

    def drums(self, rng: Generator) -> Voice | None:
        """A General MIDI drum kit, if a library has one."""
        libraries = [self._libraries[path] for path in self._paths if path in self._libraries]
        kits = [library.voice(0, 0.5, drums=True) for library in libraries]
        return pick(rng, [kit for kit in kits if kit] or [None])

    def _sounds(self, path: Path, program: int, pitch: int) -> bool:
        key = (path, program, pitch)
        if key not in self._in_tune:
            voice = self._libraries[path].voice(program, 0.5)
            assert voice is not None
            self._in_tune[key] = sounds_at(voice(pitch, 90, RENDER_RATE_HZ * 3 // 5), pitch)
        return self._in_tune[key]

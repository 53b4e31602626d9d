"""Single tones from a SoundFont, through FluidSynth's C library.

The Python bindings on PyPI give only dithered 16-bit samples, and print on import.
"""

import ctypes
import ctypes.util
from ctypes import c_char_p, c_double, c_int, c_void_p
from pathlib import Path

import numpy as np

from countem_tf.errors import InputError
from countem_tf.synthesis.instruments import RENDER_RATE_HZ, Voice

_DRUM_BANK = 128
_FLUSH_SAMPLES = 128  # FluidSynth renders ahead in blocks of 64
_SIGNATURES = {
    "new_fluid_settings": (c_void_p, []),
    "fluid_settings_setnum": (c_int, [c_void_p, c_char_p, c_double]),
    "fluid_settings_setint": (c_int, [c_void_p, c_char_p, c_int]),
    "new_fluid_synth": (c_void_p, [c_void_p]),
    "fluid_synth_sfload": (c_int, [c_void_p, c_char_p, c_int]),
    "fluid_synth_program_select": (c_int, [c_void_p, c_int, c_int, c_int, c_int]),
    "fluid_synth_noteon": (c_int, [c_void_p, c_int, c_int, c_int]),
    "fluid_synth_all_sounds_off": (c_int, [c_void_p, c_int]),
    "fluid_synth_write_float": (c_int, [c_void_p, c_int, *[c_void_p, c_int, c_int] * 2]),
    "fluid_set_log_function": (c_void_p, [c_int, c_void_p, c_void_p]),
}


class SoundFont:
    """One `.sf2` or `.sf3` file, loaded for the life of the process."""

    def __init__(self, path: Path) -> None:
        self._library = library = load_fluidsynth()
        settings = library.new_fluid_settings()
        library.fluid_settings_setnum(settings, b"synth.sample-rate", RENDER_RATE_HZ)
        for name in (b"synth.reverb.active", b"synth.chorus.active", b"synth.lock-memory"):
            library.fluid_settings_setint(settings, name, 0)
        self._synth = library.new_fluid_synth(settings)
        self._font = library.fluid_synth_sfload(self._synth, bytes(path), 0)
        if self._font < 0:
            raise InputError(f"{path}: FluidSynth cannot load it. Give a whole .sf2 or .sf3 file.")

    def voice(self, program: int, pan: float = 0.0, *, drums: bool = False) -> Voice | None:
        """A preset heard from between its left (0) and right (1) channel, if the font has it."""
        library, synth = self._library, self._synth
        preset = (synth, 0, self._font, _DRUM_BANK if drums else 0, program)
        if library.fluid_synth_program_select(*preset) != 0:
            return None

        def tone(pitch: int, velocity: int, num_samples: int) -> np.ndarray:
            library.fluid_synth_program_select(*preset)
            library.fluid_synth_noteon(synth, 0, pitch, velocity)
            left, right = self._render(num_samples)
            library.fluid_synth_all_sounds_off(synth, 0)
            self._render(_FLUSH_SAMPLES)
            return (1 - pan) * left + pan * right

        return tone

    def _render(self, num_samples: int) -> np.ndarray:
        # Whole blocks, so that a tone never depends on the one before it.
        left, right = stereo = np.zeros((2, num_samples + -num_samples % 64), np.float32)
        self._library.fluid_synth_write_float(
            self._synth, len(left), left.ctypes.data, 0, 1, right.ctypes.data, 0, 1
        )
        return stereo[:, :num_samples]


def load_fluidsynth() -> ctypes.CDLL:
    """The library, or a message that says how to install it."""
    name = ctypes.util.find_library("fluidsynth")
    if name is None:
        raise InputError(
            "FluidSynth is not installed. Run: sudo apt-get install fluidsynth "
            "(on macOS: brew install fluid-synth)."
        )
    library = ctypes.CDLL(name)
    for function, (result, arguments) in _SIGNATURES.items():
        getattr(library, function).restype = result
        getattr(library, function).argtypes = arguments
    for level in range(1, 5):  # it logs each preset that a font lacks
        library.fluid_set_log_function(level, None, None)
    return library

"""The note type, the keyboard, and pitch names."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from countem_tf.errors import InputError

LOWEST_PITCH = 21
HIGHEST_PITCH = 108
NUM_KEYS = HIGHEST_PITCH - LOWEST_PITCH + 1
#: General MIDI's curve: twice the velocity is 12 dB louder.
VELOCITY_DB_PER_DECADE = 40
DEFAULT_VELOCITY = 80
#: The least length of a note, so that none is empty, even at the end of a recording.
SLIVER_S = 0.005
BEND_STEP_S = 0.01
#: The part of a note, as shares of its length, that gives its pitch.
STEADY_PART = (0.3, 0.85)

_PITCH_CLASSES = ("C", "C#", "D", "D#", "E", "F", "F#", "G", "G#", "A", "A#", "B")
#: What a score can say of a note: each column's type, and its value where nothing is said.
_WRITTEN_COLUMNS: dict[str, tuple[type, Any]] = {
    "is_ornamented": (bool, False),
    "bar": (np.int32, 0),
    "part": (object, ""),
    "program": (np.int16, -1),
    "staff": (np.int16, 0),
    "doubt": (object, ""),
    "is_left_out": (bool, False),
}


def pitch_to_name(pitch: int) -> str:
    """60 is `C4`."""
    return f"{_PITCH_CLASSES[pitch % 12]}{pitch // 12 - 1}"


def pitch_to_hz(pitch: Any) -> Any:
    """The frequency of a MIDI pitch, which may be fractional, at A4 = 440 Hz."""
    return 440.0 * 2.0 ** ((pitch - 69) / 12)


@dataclass(frozen=True, eq=False)
class Notes:
    """Notes as parallel arrays, each `[n]`, sorted by onset and then pitch. Build with `of`."""

    onset_s: np.ndarray
    offset_s: np.ndarray
    pitch: np.ndarray
    velocity: np.ndarray
    #: How far each note's steady part lies above its key, where that was measured.
    cents: np.ndarray | None = None
    #: For each note an array of its pitch in cents, every `BEND_STEP_S` from its onset.
    bends: np.ndarray | None = None
    #: Whether each has a trill, turn or mordent, where a printed score says so.
    is_ornamented: np.ndarray | None = None
    #: The number of the bar in which each begins, in a printed score.
    bar: np.ndarray | None = None
    #: The name of each one's part, and its General MIDI program from 0, or -1 if that is not known.
    part: np.ndarray | None = None
    program: np.ndarray | None = None
    #: Its staff within the part, from 1 at the top: at a piano, mostly the hand.
    staff: np.ndarray | None = None
    #: Why a written note may not be played, or "", and whether it is likelier not to be.
    doubt: np.ndarray | None = None
    is_left_out: np.ndarray | None = None
    #: No column, but `[presses, 2]`: when the sustain pedal goes down and up.
    pedal_s: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))

    @classmethod
    def of(
        cls,
        onset_s: ArrayLike = (),
        offset_s: ArrayLike = (),
        pitch: ArrayLike = (),
        velocity: ArrayLike = DEFAULT_VELOCITY,
        **more: Any,
    ) -> "Notes":
        """Sorts the columns and fixes their types. One velocity, or one part, may stand for all.

        `more` are the optional columns, by name.
        """
        onsets = np.asarray(onset_s, np.float64)
        pitches = np.rint(pitch).astype(np.int32)
        offsets, velocities = np.asarray(offset_s, np.float64), np.rint(velocity).astype(np.int32)
        shapes = {onsets.shape, offsets.shape, pitches.shape, velocities.shape or onsets.shape}
        if onsets.ndim != 1 or len(shapes) > 1:
            raise InputError("Notes.of takes lists of one length, with an entry for each note.")
        order, velocities = np.lexsort((pitches, onsets)), np.broadcast_to(velocities, onsets.shape)
        for name, (kind, _) in _WRITTEN_COLUMNS.items():
            if more.get(name) is not None:
                more[name] = np.broadcast_to(np.asarray(more[name], kind), onsets.shape)
        return cls(onsets, offsets, pitches, velocities, **more).select(order)

    @classmethod
    def from_rows(cls, rows: ArrayLike, **more: Any) -> "Notes":
        """From `[n, 4]`: onset s, offset s, MIDI pitch, velocity."""
        return cls.of(*np.asarray(rows, np.float64).reshape(-1, 4).T, **more)

    @classmethod
    def merged(cls, parts: Iterable["Notes"]) -> "Notes":
        """All the notes of several parts, with what their scores say of them."""
        parts = list(parts)
        more = {
            name: np.concatenate([part.column(name) for part in parts])
            for name in _WRITTEN_COLUMNS
            if any(getattr(part, name) is not None for part in parts)
        }
        return cls.from_rows(np.concatenate([np.zeros((0, 4)), *(p.rows() for p in parts)]), **more)

    def changed(self, **columns: Any) -> "Notes":
        """With some columns replaced, and sorted again."""
        return self.of(**{**vars(self), **columns})

    def column(self, name: str) -> np.ndarray:
        """`[n]`: one of the columns that a score fills, even if it has not."""
        kind, blank = _WRITTEN_COLUMNS[name]
        return np.full(len(self), blank, kind) if (x := getattr(self, name)) is None else x

    def groups(self, *names: str) -> dict[Any, np.ndarray]:
        """The notes' indices by their value in such a column, or by their values in several."""
        columns = [self.column(name).tolist() for name in names]
        found = defaultdict(list)
        for index, key in enumerate(zip(*columns, strict=True) if names[1:] else columns[0]):
            found[key].append(index)
        return {key: np.array(indices) for key, indices in found.items()}

    @property
    def is_doubtful(self) -> np.ndarray:
        """`[n]`: whether a written note may or may not be played."""
        return self.column("doubt") != ""

    @property
    def may_be_pianos(self) -> np.ndarray:
        """`[n]`: whether a note's program is one of General MIDI's pianos, or is not known."""
        return self.column("program") < 8

    def likely(self) -> "Notes":
        """Without the notes that are left out."""
        is_left_out = self.column("is_left_out")
        return self.select(~is_left_out) if is_left_out.any() else self

    def columns_to_tree(self) -> dict[str, Any]:
        """What a score says of the `rows`, as a checkpoint can hold it: each text only once."""
        tree = {name: x for name in _WRITTEN_COLUMNS if (x := getattr(self, name)) is not None}
        for name in [name for name, x in tree.items() if x.dtype == object]:
            texts, index = np.unique(tree[name], return_inverse=True)
            tree[name] = {"texts": texts.tolist(), "index": index.astype(np.int32)}
        return tree

    @classmethod
    def from_tree(cls, rows: np.ndarray, columns: dict[str, Any]) -> "Notes":
        """From `rows()` and `columns_to_tree()`."""
        more = {
            name: np.array(x["texts"], object)[x["index"]] if isinstance(x, dict) else x
            for name, x in columns.items()
        }
        return cls.from_rows(rows, **more)

    def rows(self) -> np.ndarray:
        """`[n, 4]`: onset s, offset s, MIDI pitch, velocity."""
        return np.stack([self.onset_s, self.offset_s, self.pitch, self.velocity], axis=1)

    def __len__(self) -> int:
        return len(self.pitch)

    def select(self, which: np.ndarray | slice) -> "Notes":
        """The notes that a mask `[n]`, rising indices or a slice picks."""
        columns = {name: x for name, x in vars(self).items() if name != "pedal_s"}
        return replace(self, **{name: x[which] for name, x in columns.items() if x is not None})

    def on_keyboard(self) -> "Notes":
        """Without the notes outside the 88 keys."""
        return self.select((self.pitch >= LOWEST_PITCH) & (self.pitch <= HIGHEST_PITCH))

    def histogram(self) -> np.ndarray:
        """`[88]`: how often each key is played."""
        return np.bincount(self.on_keyboard().pitch - LOWEST_PITCH, minlength=NUM_KEYS)

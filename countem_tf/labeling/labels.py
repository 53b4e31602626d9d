"""What the network is trained on."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from countem_tf.inference.passages import Passages
from countem_tf.notes import Notes
from countem_tf.spans import is_within


@dataclass(frozen=True, eq=False)
class Labels:
    """One recording's notes, in its own time."""

    notes: Notes
    #: Pitches and stretches of time about which nothing is known. The loss leaves them out, except
    #: where a note begins.
    ignored: Notes = field(default_factory=Notes.of)
    #: How far the recording lies above A440. Training resamples it to match.
    tuning_semitones: float = 0.0
    #: What the model hears beside a score that is only a part of the music. These are trained on
    #: like `notes`, so that they are not trained away.
    others: Notes = field(default_factory=Notes.of)
    #: Where a key is heard to sound though no label says so. Its sustain is trained to stay.
    sounding: Notes = field(default_factory=Notes.of)
    #: Where a label is a unison, the notes of the parts other than its own.
    doubles: Notes = field(default_factory=Notes.of)
    #: Where the pedal's place is known: it is down in spans that have a velocity, and else up.
    pedal: Notes = field(default_factory=Notes.of)
    #: The level and tuning of each place, if a model has listened. They overrule the whole's.
    passages: Passages | None = None
    #: False where the lengths are only the model's own, or notes may be missing. A model that is
    #: trained on its own lengths makes them worse, so it is held to those of its start instead.
    knows_lengths: bool = True
    #: `[n, 2]`: the passages that have been corrected, whose notes and lengths are all known.
    checked_s: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))
    #: What the rest of the labels come from. Counts are a score here.
    basis: Literal["score", "model", "nothing"] = "score"

    @property
    def is_scored(self) -> bool:
        return self.basis == "score"

    @property
    def known_s(self) -> np.ndarray:
        """`[n, 2]`: the spans against which a model can be measured."""
        return np.array([[0, np.inf]]) if self.is_scored else self.checked_s

    @property
    def known_notes(self) -> Notes:
        return self.notes.select(is_within(self.known_s, self.notes.onset_s))

    @cached_property
    def by_part(self) -> Notes:
        """The notes that each part plays."""
        return Notes.merged([self.notes, self.doubles]) if len(self.doubles) else self.notes

    @cached_property
    def all_notes(self) -> Notes:
        return Notes.merged([self.notes, self.others]) if len(self.others) else self.notes

    def mapped(self, change: Callable[[Notes], Notes]) -> "Labels":
        """With every table changed alike."""
        tables: Any = {name: change(x) for name, x in self._tables().items()}
        return replace(self, **tables)

    def _tables(self) -> dict[str, Notes]:
        return {f.name: getattr(self, f.name) for f in fields(self) if f.type is Notes}

    def to_tree(self) -> dict[str, Any]:
        """Part of the run folder's format. Empty tables are left out."""
        tables = self._tables()
        rows = {name: x.rows() for name, x in tables.items() if len(x) or x is self.notes}
        columns = {name: tables[name].columns_to_tree() for name in ("notes", "doubles")}
        others = {f.name: getattr(self, f.name) for f in fields(self) if f.type is not Notes}
        others["passages"] = self.passages and np.array(self.passages)
        return {"rows": rows, "columns": columns, **others}

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "Labels":
        columns = tree.get("columns", {})
        values = {name: x for name, x in tree.items() if name not in ("rows", "columns")}
        values |= {n: Notes.from_tree(x, columns.get(n, {})) for n, x in tree["rows"].items()}
        if values.get("passages") is not None:
            values["passages"] = Passages(*values["passages"])
        # Earlier formats do not say, and to keep the start's lengths is always safe.
        values.setdefault("knows_lengths", False)
        return cls(**values)

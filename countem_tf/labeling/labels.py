"""What the network is trained on."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from countem_tf.inference.passages import Passages
from countem_tf.notes import Notes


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

    @cached_property
    def by_part(self) -> Notes:
        """The notes that each part plays."""
        return Notes.merged([self.notes, self.doubles]) if len(self.doubles) else self.notes

    @cached_property
    def all_notes(self) -> Notes:
        return Notes.merged([self.notes, self.others]) if len(self.others) else self.notes

    def to_tree(self) -> dict[str, Any]:
        """Part of the run folder's format. Empty tables are left out."""
        tables = {f.name: getattr(self, f.name) for f in fields(self) if f.type is Notes}
        rows = {name: x.rows() for name, x in tables.items() if len(x) or x is self.notes}
        columns = {name: tables[name].columns_to_tree() for name in ("notes", "doubles")}
        tree = {"rows": rows, "columns": columns, "tuning_semitones": self.tuning_semitones}
        return tree | ({"passages": np.array(self.passages)} if self.passages else {})

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "Labels":
        columns = tree.get("columns", {})
        tables = {n: Notes.from_tree(rows, columns.get(n, {})) for n, rows in tree["rows"].items()}
        passages = Passages(*tree["passages"]) if "passages" in tree else None
        return cls(**tables, tuning_semitones=tree["tuning_semitones"], passages=passages)

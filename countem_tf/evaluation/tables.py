"""Metrics as a table for people and as JSON for programs."""

import json
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field

from countem_tf.evaluation.metrics import Metrics, mean_metrics

#: By field of `Metrics`. Scripts read columns by their place, so new ones go last.
HEADINGS = {
    "precision": "P",
    "recall": "R",
    "f": "F",
    "offset_f": "F+offset",
    "histogram_f": "F-histogram",
    "reference_notes": "notes",
    "estimated_notes": "found",
    "frame_f": "F-frame",
    "velocity_f": "F+velocity",
    "offset_velocity_f": "F+offset+velocity",
}
NOT_MEASURED = "n/a"
# These fit in 80 columns.
_BRIEF = tuple(HEADINGS)[:7]


@dataclass(frozen=True)
class Report:
    """Each track's metrics by name. It prints as the table that `evaluate` shows."""

    tracks: dict[str, Metrics]
    #: Where both sides have parts: each one's mean over the tracks that it plays in.
    parts: dict[str, Metrics] = field(default_factory=dict)

    @property
    def mean(self) -> Metrics:
        return mean_metrics(self.tracks.values())

    def to_json(self) -> str:
        """`{"tracks": {NAME: {FIELD: value}}, "mean": {FIELD: value}}`, by `Metrics`'s fields."""
        found = {key: rows for key, rows in asdict(self).items() if rows}  # "parts", if it has any
        return json.dumps({**found, "mean": asdict(self.mean)}, indent=2)

    def __str__(self) -> str:
        table = format_table(self.tracks, fields=tuple(HEADINGS))
        return f"{table}\n\nBy part:\n{format_table(self.parts)}" if self.parts else table


def format_table(
    tracks: Mapping[str, Metrics], *, mean: bool = True, fields: Sequence[str] = _BRIEF
) -> str:
    """A row for each name and, unless `mean` is off, their mean with the total note counts."""
    named = list(tracks.items())
    if mean:
        named.append(("mean", mean_metrics(tracks.values())))
    rows = [["", *(HEADINGS[key] for key in fields)]]
    rows += [[name, *(_cell(getattr(row, key)) for key in fields)] for name, row in named]
    lines = align_columns(rows)
    if mean:
        lines.insert(-1, "-" * len(lines[0]))
    return "\n".join(lines)


def align_columns(rows: Iterable[Sequence[str]], text_columns: Container[int] = (0,)) -> list[str]:
    """A line for each row, with text to the left and figures to the right."""
    columns = []
    for number, column in enumerate(zip(*rows, strict=True)):
        cells = ["".join(x if x.isprintable() else "?" for x in cell) for cell in column]
        justify, width = str.ljust if number in text_columns else str.rjust, max(map(len, cells))
        columns.append([justify(cell, width) for cell in cells])
    return ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]


def _cell(value: float | None) -> str:
    if value is None:
        return NOT_MEASURED
    return str(value) if isinstance(value, int) else f"{value:.1f}"

"""A recording and its notes, as the data that `web/player.js` reads."""

import enum
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from countem_tf.notes import Notes
from countem_tf.report.parts import shown_parts
from countem_tf.report.templates import to_base64

#: One set of notes that the listener can choose, such as "Before" or "After".
Version = dict[str, object]


class Kind(enum.IntEnum):
    """How a note is drawn. `web/notes.js` has the same numbers."""

    PLAIN = 0
    NOT_HEARD = 1
    NOT_WRITTEN = 2


def version(name: str, *by_kind: Notes, silent: Kind | None = None) -> Version:
    """Takes the notes of each `Kind`, in order. The `silent` kind is drawn but not played."""
    names = shown_parts(Notes.merged(by_kind))
    place = {part: index for index, part in enumerate(names)}
    tables = [
        np.c_[own.rows(), np.full(len(own), kind), [place.get(p, 0) for p in own.column("part")]]
        for kind, own in enumerate(by_kind)
    ]
    rows = np.concatenate(tables)[:, : 6 if names else 5]
    rows = rows[np.lexsort(rows.T[::-1])]
    # The columns are onset s, offset s, pitch, velocity, kind, and any part's place in `names`.
    columns = rows.T[:2].round(3).tolist() + rows.T[2:].astype(int).tolist()
    listed = list(zip(*columns, strict=True))
    return {"name": name, "notes": listed, "parts": names, "silentKind": silent}


def player_data(
    mp3: bytes,
    duration_s: float,
    tunings: Sequence[Sequence[float]],
    versions: Sequence[Version],
    *,
    bars: Sequence[tuple[float, int]] = (),
    midi: Path | None = None,
) -> dict[str, object]:
    """`tunings` is as in `Passages`, and `bars` has each bar's start and number.

    `midi` is offered for download.
    """
    return {
        "audio": to_base64(mp3),
        "duration": duration_s,
        "tunings": tunings,
        "versions": versions,
        "bars": bars,
        "midi": midi and {"name": midi.name, "content": to_base64(midi.read_bytes())},
    }

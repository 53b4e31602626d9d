"""A piano roll of notes over the onset probabilities that they came from."""

import io
import itertools
import math
import warnings
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from countem_tf.inference.activations import Activations
from countem_tf.notes import HIGHEST_PITCH, LOWEST_PITCH, Notes, pitch_to_name
from countem_tf.report.parts import shown_parts
from countem_tf.timing import frames_to_seconds, seconds_to_clock, seconds_to_frames

# A long piece wraps into rows, like staves. If it would need too many, each row holds more time.
_ROW_S = 30.0
_MAX_ROWS = 12
_WIDTH_INCHES = 16
_DOTS_PER_INCH = 100
# Fewer than the picture has pixels across. With more, drawing would skip some onsets.
_MAX_COLUMNS = 1400
# A part's colour, and the mark on its notes, as on the pages. None is red, like the onsets.
_COLOURS = ("#1f5fbf", "#0b8457", "#8a4fc7", "#9a7b00", "#00839b", "#7a5238", "#55606e")
_MARKS = "os^DvP"
_MOST_NAMED_PARTS = 24


def piano_roll_png(
    notes: Notes,
    activations: Activations | None = None,
    *,
    title: str = "",
    start_s: float = 0,
    end_s: float | None = None,
) -> bytes:
    """A PNG: notes in blue, darker when louder, and onset probabilities in red.

    Each of several parts has its own colour and mark.
    """
    if end_s is None:
        end_s = float(notes.offset_s.max(initial=0))
        if activations is not None:
            last_frame = len(activations.onset) - 1
            end_s = max(end_s, frames_to_seconds(last_frame, activations.hop_samples))
    end_s = max(end_s, start_s + 1)
    shown = _between(notes, start_s, end_s)
    low, high = (shown.pitch.min() - 4, shown.pitch.max() + 4) if len(shown) else (36, 96)
    num_rows = min(math.ceil((end_s - start_s) / _ROW_S), _MAX_ROWS)
    row_inches = np.clip(0.07 * (high - low), 2.0 if num_rows > 1 else 3.5, 5.0)

    styles = zip(itertools.cycle(_COLOURS), itertools.cycle(_MARKS))
    parts = dict(zip(shown_parts(notes), styles, strict=False))

    figure = Figure((_WIDTH_INCHES, num_rows * row_inches + 0.7), _DOTS_PER_INCH, layout="tight")
    rows = figure.subplots(num_rows, squeeze=False)[:, 0]
    edges_s = np.linspace(start_s, end_s, num_rows + 1)
    for axes, first_s, last_s in zip(rows, edges_s[:-1], edges_s[1:], strict=True):
        _draw_grid(axes)
        _draw_notes(axes, _between(shown, first_s, last_s), parts)
        if activations is not None:
            _draw_onsets(axes, activations, first_s, last_s)
        axes.set(xlim=(first_s, last_s), ylim=(low - 0.5, high + 0.5))
    rows[0].set_title(_printable(title), loc="left", parse_math=False)
    if parts:
        _name_parts(rows[0], parts)
    legend = "" if parts else "blue: notes, darker when louder"
    if activations is not None:
        legend += "    red: onset probability"
    rows[-1].set_xlabel(legend, loc="right", color="0.35")

    stream = io.BytesIO()
    with warnings.catch_warnings():
        # A title in a script that the font lacks is drawn as boxes.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure.savefig(stream, format="png")
    return stream.getvalue()


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def _between(notes: Notes, start_s: float, end_s: float) -> Notes:
    return notes.select((notes.offset_s >= start_s) & (notes.onset_s <= end_s))


def _draw_grid(axes: Axes) -> None:
    for pitch in range(LOWEST_PITCH, HIGHEST_PITCH + 1):
        if "#" in pitch_to_name(pitch):
            axes.axhspan(pitch - 0.5, pitch + 0.5, color="0.955", linewidth=0, zorder=0)
    octaves = range(24, HIGHEST_PITCH + 1, 12)
    axes.set_yticks(octaves, [pitch_to_name(pitch) for pitch in octaves])
    axes.xaxis.set_major_locator(
        MaxNLocator(16, integer=True, min_n_ticks=1, steps=[1, 2, 3, 6, 10])
    )
    axes.xaxis.set_major_formatter(lambda seconds, _: seconds_to_clock(seconds))


def _draw_notes(axes: Axes, notes: Notes, parts: dict[str, tuple[str, str]]) -> None:
    x = np.stack([notes.onset_s, notes.offset_s, notes.offset_s, notes.onset_s], axis=1)
    y = notes.pitch[:, np.newaxis] + np.array([-0.45, -0.45, 0.45, 0.45])
    colours = colormaps["Blues"](0.25 + 0.6 * notes.velocity / 127)
    for name, own in notes.groups("part").items() if parts else ():
        colour, mark = parts[name]
        colours[own] = to_rgba(colour, 0.6)
        axes.plot(x[own].mean(axis=1), notes.pitch[own], mark, color=colour, zorder=1.5)
    corners = list(np.stack([x, y], axis=2))
    edge = "none" if parts else "navy"
    bars = PolyCollection(corners, facecolors=colours, edgecolors=edge, linewidths=0.4, zorder=1)
    axes.add_collection(bars, autolim=False)


def _name_parts(axes: Axes, parts: dict[str, tuple[str, str]]) -> None:
    names = list(parts)[:_MOST_NAMED_PARTS]
    keys = [Line2D([], [], color=parts[name][0], marker=parts[name][1]) for name in names]
    place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
    legend = axes.legend(keys, [""] * len(keys), ncols=6, frameon=False, **place)
    # Set afterwards, since a legend takes `_` and `$` in its labels for instructions.
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=_printable(name)[:20] or "other notes", parse_math=False)


def _draw_onsets(axes: Axes, activations: Activations, start_s: float, end_s: float) -> None:
    hop = activations.hop_samples
    first = max(math.floor(seconds_to_frames(start_s, hop)), 0)
    onset = activations.onset[first : math.ceil(seconds_to_frames(end_s, hop)) + 1]
    if not len(onset):
        return
    stride = math.ceil(len(onset) / _MAX_COLUMNS)
    strongest = np.maximum.reduceat(onset, np.arange(0, len(onset), stride)).T
    image = np.full((*strongest.shape, 4), (0.9, 0.1, 0.05, 0.0), np.float32)
    image[..., 3] = np.clip(strongest, 0, 1)
    left_s, right_s = frames_to_seconds(first - 0.5 + np.array([0, image.shape[1] * stride]), hop)
    extent = (left_s, right_s, LOWEST_PITCH - 0.5, HIGHEST_PITCH + 0.5)
    axes.imshow(
        image, origin="lower", aspect="auto", interpolation="nearest", extent=extent, zorder=2
    )

"""How much of a piano performance is written as its printed score has it.

FOLDER has NAME.mid as played, NAME.beats and NAME.mxl. Of the printed notes that were played, grace
notes aside, it counts those at their place in the bar, as a share of the bar, and those in their
staff. A key is right if the signature over the most notes is. Figures are means over the pieces.
Settings are chosen with --choose, on Bach, Chopin, Haydn and Liszt; the report is on the others.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from countem_tf.notation.beats import read_beats
from countem_tf.notation.rhythm import TICKS
from countem_tf.notation.sheet import to_sheet
from countem_tf.notation.tracking import find_beats
from countem_tf.scores.midi import read_played_midi
from countem_tf.scores.musescore import find_program
from countem_tf.scores.musicxml.document import read_parts
from countem_tf.scores.musicxml.parts import parts_to_bars
from countem_tf.scores.musicxml.perform import perform, time_bars
from countem_tf.scores.musicxml.routes import RoadMap, Route
from countem_tf.scores.musicxml.signs import settle_signs

CHOSEN_ON = ("Bach", "Chopin", "Haydn", "Liszt")


def read_written(path, num_played):
    """Notes whose onsets are in bars, and the main signature. Repeats are taken as played."""
    parts = read_parts(path)
    signatures, sharps, full, whole_bars = Counter(), 0, 4, []
    for measure in parts[0].measures:
        sharps = int(measure.findtext("attributes/key/fifths", sharps))
        signatures[sharps] += len(measure.findall("note/pitch"))
        if (time := measure.find("attributes/time")) is not None:
            full = 4 * int(time.findtext("beats")) / int(time.findtext("beat-type"))
        whole_bars.append(full)
    for measure in (measure for part in parts for measure in part.measures):
        measure[:] = [element for element in measure if element.find("grace") is None]
    bars = settle_signs(parts_to_bars(path, parts, Counter()), Counter())
    timed = time_bars(bars)
    for index, (bar, full) in enumerate(zip(bars, whole_bars, strict=False)):
        is_upbeat = bar.length < full and (not index or bars[index - 1].length < full)
        start, full = (full - bar.length) * is_upbeat, max(full, bar.length)
        notes = [
            ((start + n.start) / full, (start + n.start + n.length) / full, n) for n in bar.notes
        ]
        timed[index] = timed[index]._replace(length_s=1, notes=sorted(notes, key=lambda x: x[0]))
    roads = RoadMap(bars, Counter())
    routes = [Route(), roads.without_repeats(), *roads.other_routes()]
    unfolded = [perform(timed, roads.follow(route)).likely() for route in routes]
    notes = min(unfolded, key=lambda notes: abs(len(notes) - num_played))
    # The staves may be two parts, and an ossia may have more.
    staves = sorted(notes.groups("part", "staff").values(), key=len)[-2:]
    staff = np.zeros(len(notes))
    for number, own in enumerate(sorted(staves, key=lambda own: -notes.pitch[own].mean()), 1):
        staff[own] = number
    return notes.changed(staff=staff), signatures.most_common(1)[0][0]


def match(played, written):
    """`[played]`: each note's index in `written`, or -1. By time warping on pitches alone."""
    places, chord = np.unique(written.onset_s.round(5), return_inverse=True)
    absent = np.ones((128, len(places)))
    absent[written.pitch, chord] = 0
    ramp = 0.5 * np.arange(len(places))
    total, totals = ramp, []
    # Notes that are apart in time are seldom of one chord.
    apart = np.diff(played.onset_s, prepend=0).clip(0, 0.1) * 7
    for pitch, staying in zip(played.pitch, apart, strict=True):
        totals.append(total.astype(np.float32))
        skipping = np.r_[np.inf, (np.minimum.accumulate(total - ramp) + ramp)[:-1]]
        total = np.minimum(total + staying, skipping) + absent[pitch]
    path = [(total - ramp).argmin()]
    for total, staying in zip(totals[:0:-1], apart[:0:-1], strict=True):
        at = path[-1]
        path.append((total[: at + 1] + np.r_[ramp[:at][::-1], staying]).argmin())
    path = np.array(path[::-1])
    is_hit = absent[played.pitch, path] == 0
    hit = np.unique(path[is_hit])
    hit_s = [np.median(played.onset_s[is_hit & (path == at)]) for at in hit]
    written_s, found = np.interp(places[chord], places[hit], hit_s), np.full(len(played), -1)
    for pitch in np.unique(played.pitch):
        own, other = np.flatnonzero(played.pitch == pitch), np.flatnonzero(written.pitch == pitch)
        apart_s = np.abs(played.onset_s[own, None] - written_s[other]).clip(max=0.5)
        rows, columns = linear_sum_assignment(apart_s)
        is_near = apart_s[rows, columns] < 0.5
        found[own[rows[is_near]]] = other[columns[is_near]]
    return found


def as_written(played, path):
    """For each played note its place in the bar and its staff, or NaN; and the signature."""
    written, sharps = read_written(path, len(played))
    index = match(played, written)
    columns = np.where(index < 0, np.nan, [written.onset_s[index], written.staff[index]])
    return (columns[0] + 1e-6) % 1, columns[1], sharps


def by_us(played, beats):
    """The same, as we write them against these beats."""
    if beats is None:
        return *np.zeros((2, len(played))) + np.nan, None
    sheet = to_sheet(played, beats)
    start, stop = np.array([bar[:2] for bar in sheet.bars])[sheet.bar].T
    since = np.searchsorted(list(sheet.keys), sheet.bar, "right") - 1
    signatures = Counter(np.array([key.sharps for key in sheet.keys.values()])[since].tolist())
    place = (sheet.onset / TICKS - start) / (stop - start)
    return place, sheet.notes.staff, signatures.most_common(1)[0][0]


def by_musescore(played, path):
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "imported.musicxml")
        environment = {**os.environ, "QT_QPA_PLATFORM": "offscreen"}
        subprocess.run([find_program(), "-o", output, path], env=environment, capture_output=True)
        return as_written(played, output)


def measure(path, writers):
    """`[writers, 3]`: the shares of right places and staves, and whether the key is right."""
    midi = path.with_suffix(".mid")
    played = read_played_midi(midi)
    place, staff, sharps = as_written(played, path)
    is_printed = np.isfinite(place)
    write = {
        "true_beats": lambda: by_us(played, read_beats(path.with_suffix(".beats"))),
        "own_beats": lambda: by_us(played, find_beats(played)),
        "musescore": lambda: by_musescore(played, midi),
    }
    return [
        (
            np.mean(abs(at - place)[is_printed] < 1e-3),
            np.mean((on == staff)[is_printed]),
            key == sharps,
        )
        for at, on, key in (write[writer]() for writer in writers)
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--choose", action="store_true")
    parser.add_argument("--writers", default="true_beats,own_beats,musescore")
    arguments = parser.parse_args()
    writers, rows = arguments.writers.split(","), []
    for path in sorted(arguments.folder.glob("*.mxl")):
        if path.name.startswith(CHOSEN_ON) == arguments.choose:
            rows.append(100 * np.array(measure(path, writers)))
            print(f"{path.stem:44}", *(f"{x:4.0f}" for x in rows[-1].ravel()), flush=True)
    print(f"\n| {len(rows)} pieces | place | staff | key |\n|---|---|---|---|")
    for writer, means in zip(writers, np.mean(rows, axis=0), strict=True):
        print(f"| {writer} |", *(f"{mean:.1f} |" for mean in means))


if __name__ == "__main__":
    main()

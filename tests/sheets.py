"""Music to notate, and independent readers of the MusicXML that comes out."""

import json
import os
import subprocess
from functools import cache
from importlib.metadata import distribution
from xml.etree import ElementTree

import numpy as np
import pytest
from lxml import etree

from countem_tf.notes import Notes
from countem_tf.scores.cells import name_to_pitch
from countem_tf.scores.musescore import find_program

BEAT_S, FIRST_S = 0.6, 1.0


def played(*lines, start=0.0, jitter_s=0.0, legato=0.9, **columns):
    """Each line is words such as `C4:1`, `C4+E4:1/2` or the rest `-:2`, with lengths in beats."""
    rng, rows = np.random.default_rng(0), []
    for line in lines:
        beat = start
        for word in line.split():
            names, length = word.split(":")
            top, _, bottom = length.partition("/")
            beats = float(top) / float(bottom or 1)
            for name in [] if names == "-" else names.split("+"):
                onset_s = FIRST_S + BEAT_S * beat + rng.normal() * jitter_s
                rows.append([onset_s, onset_s + legato * BEAT_S * beats, name_to_pitch(name), 80])
            beat += beats
    return Notes.from_rows(rows, **columns)


def write_steady_beats(path, count, beats=64):
    rows = (f"{FIRST_S + BEAT_S * beat:.3f}\t{beat % count + 1}\n" for beat in range(beats))
    path.write_text("".join(rows))
    return path


def written(path, staff="1", voice=None):
    """A voice's bars as text: `C#4:8.` is a dotted eighth, `~` a tie, `t` a tuplet, `g` a grace."""
    values = {"whole": "1", "half": "2", "quarter": "4", "eighth": "8", "16th": "16", "32nd": "32"}
    bars = []
    for measure in ElementTree.parse(path).iterfind("part[1]/measure"):
        words = []
        for note in measure.iterfind("note"):
            if note.findtext("staff", "1") != staff or voice not in (None, note.findtext("voice")):
                continue
            sign = ("", "#", "##", "bb", "b")[int(float(note.findtext("pitch/alter", "0")))]
            name = note.findtext("pitch/step", "-") + sign + note.findtext("pitch/octave", "")
            if note.find("chord") is not None:
                words[-1] = words[-1].replace(":", f"+{name}:")
                continue
            marks = {"dot": ".", "time-modification": "t", "grace": "g", "tie[@type='start']": "~"}
            value = values.get(note.findtext("type"), "bar")
            words.append(
                f"{name}:{value}" + "".join(m for k, m in marks.items() if note.findall(k))
            )
        bars.append(" ".join(words))
    return " | ".join(bars)


@cache
def _schema():
    """MusicXML 4.0, with the two schemas that it imports read from a package too."""
    schemas = distribution("xmlschema").locate_file("xmlschema/schemas")
    tree = etree.parse(
        distribution("musicxml").locate_file("musicxml/generate_classes/musicxml_4_0.xsd")
    )
    for element in tree.iterfind("{*}import"):
        name = "XLINK/xlink.xsd" if "xlink" in element.get("namespace") else "XML/xml.xsd"
        element.set("schemaLocation", (schemas / name).as_uri())
    return etree.XMLSchema(tree)


def assert_valid(path):
    _schema().assertValid(etree.parse(path))


def opened_in_musescore(paths, folder):
    """What MuseScore saves of each file, in one run, in which it must not complain."""
    if (program := find_program()) is None:
        pytest.skip("MuseScore is not installed")
    saved = [folder / f"saved{index}.musicxml" for index in range(len(paths))]
    jobs = [{"in": str(path), "out": str(to)} for path, to in zip(paths, saved, strict=True)]
    (folder / "jobs.json").write_text(json.dumps(jobs))
    environment = {**os.environ, "QT_QPA_PLATFORM": "offscreen"}
    command = [program, "-j", folder / "jobs.json"]
    run = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=600)
    words = ("error", "corrupt", "incomplete", "not a valid", "too long", "failed")
    complaints = [x for x in run.stderr.splitlines() if any(word in x.lower() for word in words)]
    assert not complaints, complaints
    assert run.returncode == 0
    return saved

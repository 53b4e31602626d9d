"""`label` on rendered audio, with the bundled model: doubtful notes are kept as they are heard."""

import csv

import numpy as np
import pytest
import soundfile
from midi_tracks import track, write_tracks
from musicxml_text import musicxml
from plain_music import RATE_HZ, STRING, play

import countem_tf
from countem_tf.evaluation.metrics import compare_notes
from countem_tf.labeling.acceptance import keep_earlier_times
from countem_tf.labeling.labels import Labels
from countem_tf.notes import Notes, pitch_to_name

_RANDOM = np.random.RandomState(3)
A, B, C = (_RANDOM.permutation(np.arange(55, 71)).tolist() for _ in range(3))
RUN = [72, 74, 76, 77, 79, 77, 76, 74, 71, 67]
BASS = [43, 45, 47, 48] * 8
SMALL = "{<cue/>}"


def bar(pitches, marks=""):
    return " ".join(pitch_to_name(pitch) + marks for pitch in pitches)


def line(pitches):
    onset_s = 0.5 + 0.3 * np.arange(len(pitches))
    return Notes.of(onset_s, onset_s + 0.27, pitches, 100)


CADENZA = musicxml(f"{bar(A)} | {bar(RUN, SMALL)} | {bar(B)}")
OSSIA = musicxml(f"{bar(A)} | {bar(C[:10])} <10 {bar(RUN, '{<cue/><voice>2</voice>}')} | {bar(B)}")
WORDS = "{" + "<lyric><text>la</text></lyric>" * 5 + "}"
DRUMS = [track("Piano", A + B), track("Drums", [(36, 42), (42, 51), (38, 42), 42] * 8)]
MUTED = [track("Piano", A + B), track("Bass", BASS, channel=1, program=33, controls=[(0, 7, 0)])]
DUET = Notes.merged([line(A + B), line(BASS)])
#: The score, what is played, and the verdict.
CASES = {
    "cadenza": (CADENZA, line(A + RUN + B), "ok"),
    "no cadenza": (CADENZA, line(A + B), "optional"),
    "ossia": (OSSIA, line(A + RUN + B), "optional"),
    "no ossia": (OSSIA, line(A + C[:10] + B), "ok"),
    "three verses": (musicxml(bar(A, WORDS)), line(A * 3), "repeats"),
    "four verses": (musicxml(f"{bar(B)} | |: {bar(A, WORDS)} :|"), line(B + A * 4), "repeats"),
    "drums": (DRUMS, line(A + B), "ok"),
    "caf\udce9": (MUTED, DUET, "optional"),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    (data := tmp_path_factory.mktemp("optional") / "data").mkdir()
    for name, (score, played, _) in CASES.items():
        with (data / f"{name}.wav").open("wb") as stream:
            audio = play(played.rows(), played.offset_s.max() + 0.5, STRING)
            soundfile.write(stream, audio, RATE_HZ, format="WAV")
        if isinstance(score, str):
            (data / f"{name}.musicxml").write_text(score)
        else:
            write_tracks(data / f"{name}.mid", *score)
    return data


@pytest.fixture(scope="module")
def result(folder):
    return countem_tf.label(folder, folder.parent / "labels", picture=False)


@pytest.mark.parametrize("name", CASES, ids=ascii)
def test_the_labels_are_what_is_played(result, name):
    _, played, verdict = CASES[name]
    assert result.verdicts[name].verdict == verdict
    assert result.verdicts[name].used_notes == len(played)
    assert compare_notes(played, result.notes[name]).f == 100


def test_labels_know_their_parts(result):
    labels = Labels(result.notes["caf\udce9"])
    notes = keep_earlier_times(labels, labels, 0.05).notes
    assert set(zip(notes.part, notes.program, notes.pitch < 50, strict=True)) == {
        ("Piano", -1, False),
        ("Bass", 33, True),
    }


def test_a_name_that_is_not_utf_8_leaves_the_table_readable(result, folder):
    text = (folder.parent / "labels/verdicts.csv").read_bytes().decode()
    assert "caf\\udce9" in [row["recording"] for row in csv.DictReader(text.splitlines())]


def test_only_some_parts(folder, tmp_path):
    found = countem_tf.label(folder, tmp_path, parts="bass", picture=False)
    assert compare_notes(line(BASS), found.notes["caf\udce9"]).f == 100
    assert "part" in found.verdicts["caf\udce9"].verdict
    assert "has no part 'bass'" in found.verdicts["drums"].detail

"""Movements, trios, and directions in words. Each note is a bar's name, and so shows the route."""

import pytest
from musicxml_text import CODA, SEGNO, musicxml

from countem_tf.notes import pitch_to_name
from countem_tf.scores.read import read_score

LINE = '{<barline location="middle"><bar-style>light-light</bar-style></barline>}'
KEY = "{<attributes><key><fifths>%d</fifths></key></attributes>}"


@pytest.fixture
def read(tmp_path):
    def read_text(music):
        (tmp_path / "piece.xml").write_text(musicxml(music), encoding="utf-8")
        return read_score(tmp_path / "piece.xml")

    return read_text


def letters(notes):
    return "".join(pitch_to_name(pitch)[0] for pitch in notes.pitch)


@pytest.mark.parametrize(
    ("music", "expected"),
    [
        # A da capo belongs to its movement, however that is marked.
        ('"I._Allegro" A4 |. | "II." B4 "Fine" |. | C4 "D.C._al_Fine" |. | "III." D4', "ABCBD"),
        ('A4 |. | B4 "Fine" |. | C4 "D.C._al_Fine" |.', "ABCB"),
        ('A4 "Fine" |. | B4 "D.C._al_Fine" |. | C4', "ABAC"),
        ('4/4 A4 | 3/4 |: B4 :| "Fine" | C4 "D.C._al_Fine" |. | 4/4 D4', "ABBCBBD"),
        ('A4 :| | "Menuetto" B4 || | "Trio" C4 "M.D.C." |.', "AABCB"),
        ('A4 "Fine" | B4 "D.C." |. | C4 "Fine" | D4 "D.C." |.', "ABACDC"),
        ('"Adagio" 4/4 A4 || | 3/4 "Allegro" B4 "Fine" || | C4 "D.C._al_Fine" |.', "ABCAB"),
        ('A4 || | "II" B4 "Fine" || | C4 "D.C._al_Fine" |.', "ABCAB"),  # a position, not a title
        ('A4 |. | "Aria_da_capo" B4 | C4 | D4 | E4 | F4 |.', "ABCDEF"),
        # Rondos, trios and codas.
        ('A4 "Fine" || | B4 "D.C." || | C4 "D.C." |.', "ABACA"),
        ('A4 |. | "Trio" B4 "Menuetto_da_capo" |.', "ABA"),
        ('A4 || | "Trio_I" B4 "D.C." || | "Trio_II" C4 "D.C." |.', "ABACA"),
        ('A4 :| | "Menuet_II" B4 :| "Menuet_I_da_capo"', "AABBAA"),
        ('A4 |. | "Trio" B4 "Menuetto_da_capo_e_poi_la_Coda" |. | "Coda" C4', "ABAC"),
        ('A4 :| | B4 :| | C4 :| | D4 :| "M.D.C._senza_replica"', "AABBCCDDAB"),
        (f'{KEY % 1} A4 || | {KEY % 0} B4 || | C4 "Scherzo_D.C." |.', "ABCA"),
        (f'A4 | {SEGNO} B4 "D.C._al_segno" || | {CODA} C4', "ABAC"),
        # Where a sign stands.
        ('A4 "Fine" |. | "Menuetto_da_capo_al_Fine" B4 | C4 |.', "ABCA"),
        ('A4 |. | "Fine" B4 | C4 "D.C." |.', "ABCA"),
        ('"Fine" A4*4 | B4 "D.C._al_Fine"', "ABA"),
        ('A4 "Fine" B4 |. | C4 "D.C._al_Fine"', "ABCAB"),
        ('A4 "Fine" B4 | C4 "D.C._al_Fine"', "ABCA"),
        (f'"Fine" A4 {LINE} B4 | C4 "D.C._al_Fine"', "ABCA"),
        (f'A4 {SEGNO} B4 | C4 "Fine" | D4 "D.S._al_Fine"', "ABCDBC"),
        (f'A4 {SEGNO} | B4 "Fine" | C4 "D.S._al_Fine"', "ABCB"),
        (f'A4 "To_Coda" B4 | C4 "D.C._al_Coda" | {CODA} D4', "ABCAD"),
        (f'A4 | B4 "D.C._al_Coda" {CODA} | C4', "ABABC"),
        ('A4 "Fine" :| | "senza_replica" B4 | C4 "D.C." |.', "AABCA"),
    ],
)
def test_the_route(read, music, expected):
    assert letters(read(music).notes) == expected


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        *[(w, "AABA") for w in ("Da capo al Fine senza ritornello", "D.C. senza replica")],
        *[(w, "AABA") for w in ("D.C. (no repeats)", "D.C. al Fine without the repeats")],
        *[(w, "AABA") for w in ("Von Anfang ohne Wiederholung", "D.C. sans les reprises")],
        *[(w, "AABAA") for w in ("D.C. con ripetizione", "From the beginning, with the repeats")],
        *[(w, "AABAA") for w in ("vom Anfang bis zum Ende", "Reprendre au début")],
        *[(w, "AAB") for w in ("Wie zu Anfang", "comme au début", "2nd time only, D.C. tacet")],
    ],
)
def test_jumps_in_words(read, words, expected):
    assert letters(read(f'A4 "Fine" :| | B4 "{words.replace(" ", "_")}"').notes) == expected


@pytest.mark.parametrize(
    ("words", "times"),
    [
        *[(w, 4) for w in ("x4", "4x", "\u00d74", "(4 x)", "Play 4 times", "quattro volte")],
        *[(w, 3) for w in ("dreimal", "3 mal", "3-mal spielen", "trois fois", "repeat x3")],
        *[(w, 2) for w in ("3rd time", "3. Mal", "3e fois", "3x only", "la 3a volta", "4")],
    ],
)
def test_how_often_to_repeat_in_words(read, words, times):
    music = f'|: A4 | B4 "{words.replace(" ", "_")}" :| | C4'
    assert letters(read(music).notes) == "AB" * times + "C"


def test_a_cellists_extension_is_no_repeat_count(read):
    assert letters(read('|: A4 | "x4" B4 | C4 | D4 :|').notes) == "ABCD" * 2


@pytest.mark.parametrize(
    ("music", "remark"),
    [
        (f'A4 "To_Coda" | B4 "D.C._al_Coda" | C4 | D4 | {CODA} E4', "never reach bars 3-4"),
        ('A4 | [1 B4 "D.C." ] | [2 C4 ] | [3 D4 ]', "never reach bar 4"),
        ('A4 "3_times" | B4', "no repeat sign"),
        ('A4 |. | B4 "D.C."', "taken to end at bar 1"),
    ],
)
def test_what_is_doubtful_is_reported(read, caplog, music, remark):
    read(music)
    assert remark in caplog.text


def test_a_leg_with_no_stated_end_may_end_after_any_section(read):
    ways = read('A4 :| | B4 :| | C4 "D.C._poi_la_Coda" || | "Coda" D4').unfoldings
    assert "AABBCAD" in [letters(way.notes) for way in ways]


def test_movements_have_scores_of_their_own(read):
    music = '3/4 A4 :| | B4 :| | 3/4 C4 "Fine" |. | 2/4 D4 "D.C._al_Fine" |. | "Presto" E4 :|'
    movements = read(music).movements
    assert list(map(letters, movements.outlines)) == ["AB", "CD", "E"]
    name, score = movements.select(1, 2)
    assert (name, letters(score.notes)) == ("bars 3-5", "CDCEE")
    assert "CDCE" in [letters(way.notes) for way in score.unfoldings]

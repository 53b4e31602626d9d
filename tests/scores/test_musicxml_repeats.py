import pytest
from hypothesis import given
from hypothesis import strategies as st
from musicxml_text import CODA, SEGNO, musicxml

from countem_tf.notes import pitch_to_name
from countem_tf.scores.limits import MAX_UNFOLDINGS
from countem_tf.scores.read import read_score


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("repeats") / "piece.xml"

    def read_text(*parts, edit=str):
        path.write_text(edit(musicxml(*parts)))
        return read_score(path)

    return read_text


def letters(notes):
    return "".join(pitch_to_name(pitch)[0] for pitch in notes.pitch)


def sound(attribute, value="yes"):
    return f'{{<sound {attribute}="{value}"/>}}'


def inner(direction):
    return f'{{<barline location="middle"><repeat direction="{direction}"/></barline>}}'


@pytest.mark.parametrize(
    ("music", "expected"),
    [
        ("A4 | |: B4 :|x3 | C4", "ABBBC"),
        ("A4 :| | B4 :|", "AABB"),
        ("|: A4 | |: B4 :| | C4 :|", "ABBCABBC"),
        ("A4 | |: B4", "AB"),
        (f"A4 {inner('backward')} {inner('forward')} B4 | C4 :|", "AABCBC"),
        ("A4 | [1 B4 ] :| | [2 C4 ] | D4", "ABACD"),
        ("A4 | [1,2 B4 ] :| | [3 C4 ]", "ABABAC"),
        ("A4 | [1-3 B4 ] :| | [4 C4 ]", "ABABABAC"),
        ("A4 | [1,3 B4 ] :| | [2 C4 ] :| | [4 D4 ]", "ABACABAD"),
        ("A4 | [1 B4 ] :|x3 | [2 C4 ]", "ABABAC"),
        ("A4 | [1 B4 ] :| | C4", "ABAC"),
        ("A4 | [1 B4 ] :| | [2 C4 ] :| | D4", "ABACAD"),
        ("A4 | [1 B4 ] | C4 :| | [2 D4", "ABCAD"),  # brackets drawn short or left open
        ("A4 | [ B4 ] :| | [ C4 ]", "ABAC"),
        ("A4 | [1 B4 ] :| | [2 C4 ] | D4 | [1 E4 ] :| | [2 F4 ]", "ABACDEDF"),
        ("A4 | [1 B4 ] :| | [2 |: C4 ] | D4 :|", "ABACDCD"),
        ("|: A4 | |: B4 | [1 C4 ] :| | [2 D4 ] :|", "ABCBDABCBD"),
        ("B4 A4~ | [1 ~A4 ] :| | [2 ~A4 ]", "BABA"),
        ("B4 | [1 A4~ ] :| | [2 A4 ]", "BABA"),
        ('A4 "Fine" | B4 "D.C._al_Fine"', "ABA"),
        (f"A4 {sound('fine')} | B4 {sound('dacapo')}", "ABA"),
        ('A4 | B4 "Da_Capo" | C4', "ABABC"),
        ('A4 "Fine" :| | B4 :| "D.C."', "AABBAA"),
        ('A4 "Fine" :| | B4 :| "Menuetto_D.C._senza_repetizione"', "AABBA"),
        ('A4 | [1 B4 ] :| | [2 C4 ] "Fine" | D4 "D.C._senza_rep."', "ABACDAC"),
        ('A4 | [1 B4 "D.C." ] | [2 C4 ]', "ABAC"),
        (f'A4 | {SEGNO} B4 "To_Coda" | C4 "D.S._al_Coda" | {CODA} D4', "ABCBD"),
        (f'A4 {CODA} | B4 "D.C._al_Coda" | {CODA} C4', "ABAC"),
        (f'A4 | {CODA} B4 "D.C._al_Coda" | {CODA} C4', "ABAC"),
        (f'A4 | {SEGNO} B4 "Fine" | C4 "Dal_segno" {SEGNO}', "ABCB"),
        (
            f"{sound('segno', 'x')} A4 | {sound('segno', 'y')} B4 {sound('tocoda', 'q')} | "
            f"C4 {sound('dalsegno', 'x')} | {sound('coda', 'p')} D4 | {sound('coda', 'q')} E4",
            "ABCABE",
        ),
        ('"Aria_da_capo" A4 | "tacet_on_D.C." B4 | "rit._al_fine" C4', "ABC"),
    ],
)
def test_the_order_as_written(read, music, expected):
    assert letters(read(music).notes) == expected


def test_signs_in_one_part_steer_all(read):
    assert letters(read("A4 | B4", 'C5 "Fine" | D5 "D.C."').notes) == "ACBDAC"


def test_attributes_that_limit_a_repeat_or_a_note(read):
    once = read(
        'A4 "Fine" :| | B4 "D.C."', edit=lambda s: s.replace("<repeat", '<repeat after-jump="no"')
    )
    assert letters(once.notes) == "AABA"
    late = read("A4 B4 :|", edit=lambda s: s.replace("<note>", '<note time-only="2">', 1))
    assert letters(late.notes) == "BAB"


def test_a_da_capo_stays_in_its_movement(read):
    def renumber(text):
        for old, new in ((3, 1), (4, 2), (5, 1)):
            text = text.replace(f'measure number="{old}"', f'measure number="{new}"')
        return text

    music = 'A4 | B4 | C4 "Fine" | D4 "D.C._al_Fine" | E4'
    assert letters(read(music, edit=renumber).notes) == "ABCDCE"


@pytest.mark.parametrize(
    ("music", "remark"),
    [
        ('A4 | B4 "D.S."', "no segno"),
        ('A4 | B4 "D.C._al_Fine"', "no Fine"),
        ('A4 | B4 "D.C._al_Coda" | C4', "no To Coda"),
        ("A4 | |: B4", "never closed"),
    ],
)
def test_a_missing_sign_is_reported(read, caplog, music, remark):
    read(music)
    assert remark in caplog.text


def test_other_ways_through_two_repeats(read):
    score = read("A4 :| | |: B4 | [1 C4 ] :| | [2 D4 ]")
    assert {way.description: letters(way.notes) for way in score.unfoldings} == {
        "skips every repeat": "ABD",
        "skips the repeat of bar 1": "ABCBD",
        "skips the repeat of bars 2-4": "AABD",
        "plays bar 1 once more than written": "AAABCBD",
        "plays bars 2-4 once more than written": "AABCBCBD",
    }


def test_other_ways_through_a_da_capo(read):
    usual = {u.description: letters(u.notes) for u in read('A4 "Fine" :| | B4 "D.C."').unfoldings}
    assert usual["takes no repeats after the da capo in bar 2"] == "AABA"
    assert usual["skips the da capo in bar 2"] == "AAB"
    senza = read('A4 "Fine" :| | B4 "D.C._senza_rep."').unfoldings[0]
    assert senza.description == "takes the repeats after the da capo in bar 2"
    assert letters(senza.notes) == "AABAA"


def test_unfoldings_are_few(read):
    assert read("A4 | B4").unfoldings == ()
    assert len(read(" | ".join(["A4 :|"] * 70)).unfoldings) == MAX_UNFOLDINGS


_bars = st.sampled_from("ABCDEFG").map(lambda letter: (f"{letter}4", letter))


def _sections(inside):
    """Pairs of notation and of the letters played, the latter by plain string arithmetic."""

    def join(items):
        return " | ".join(text for text, _ in items), "".join(heard for _, heard in items)

    def repeat(first, middle, last, times):
        text, heard = join([first, middle, last])
        return f"|: {text} :|x{times}", heard * times

    def voltas(first, middle, one, two, times):
        text, heard = join([first, middle])
        endings = f"[1-{times - 1} {one[0]} ] :| | [{times} {two[0]} ]"
        return f"|: {text} | {endings}", (heard + one[1]) * (times - 1) + heard + two[1]

    times = st.integers(2, 3)
    return st.one_of(
        st.lists(inside, min_size=2, max_size=3).map(join),
        st.builds(repeat, _bars, inside, _bars, times),
        st.builds(voltas, _bars, inside.map(lambda s: join([s, ("C4", "C")])), _bars, _bars, times),
    )


@given(st.recursive(_bars, _sections, max_leaves=5))
def test_nested_repeats_agree_with_string_arithmetic(read, section):
    assert letters(read(section[0]).notes) == section[1]

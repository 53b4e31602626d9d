import pytest
from musicxml_text import musicxml

from countem_tf.errors import InputError
from countem_tf.notes import pitch_to_name
from countem_tf.scores.read import read_score

TAB = "{<attributes><clef><sign>TAB</sign></clef></attributes>}"
DIAMOND, CROSS = "{<notehead>diamond</notehead>}", "{<notehead>x</notehead>}"
STUB = '{<notations><tied type="start"/><tied type="stop"/></notations>}'
ON_CHANNEL_10 = '<midi-instrument id="I"><midi-channel>10</midi-channel></midi-instrument>'
VOICE_2 = "{<voice>2</voice>}"


def attributes(inside):
    return f"{{<attributes>{inside}</attributes>}}"


def transpose(chromatic, extra="", number=""):
    return attributes(f"<transpose {number}><chromatic>{chromatic}</chromatic>{extra}</transpose>")


def tremolo(marks, kind="single", extra=""):
    mark = f'<tremolo type="{kind}">{marks}</tremolo>'
    return f"{{{extra}<notations><ornaments>{mark}</ornaments></notations>}}"


def harmonic(role):
    return f"{{<notations><technical><harmonic><{role}/></harmonic></technical></notations>}}"


def fretted(string, fret, marks="<natural/>"):
    place = f"<string>{string}</string><fret>{fret}</fret>"
    return f"{{<notations><technical><harmonic>{marks}</harmonic>{place}</technical></notations>}}"


def hidden(more):
    pitch = "<pitch><step>D</step><octave>4</octave></pitch><duration>1</duration>"
    return f'{{<note print-object="no" {more}>{pitch}</note>}}'


def bar_repeat(kind, bars=""):
    sign = f'<measure-repeat type="{kind}">{bars}</measure-repeat>'
    return attributes(f"<measure-style>{sign}</measure-style>")


@pytest.fixture
def play(tmp_path):
    def read(*parts, entry=""):
        (tmp_path / "piece.musicxml").write_text(musicxml(*parts, entry=entry))
        return read_score(tmp_path / "piece.musicxml").notes

    return read


def names(notes):
    return " ".join(map(pitch_to_name, notes.pitch))


@pytest.mark.parametrize(
    ("music", "expected"),
    [
        ("C4 +E4 r Bb3", "C4 E4 A#3"),
        ("C4~ | ~C4~ | ~C4 C4", "C4 C4"),
        ("F#4~ | ~Gb4", "F#4"),
        ("C4~ | C4", "C4"),  # no stop
        ("C4 | ~C4", "C4 C4"),  # no start
        ("C4~ r C4", "C4 C4"),  # left to ring
        ("C4~ E4~ ~C4 +~E4", "C4 E4"),  # an arpeggio held into its chord
        (f"C4~ ~C4 <2 r{VOICE_2} C4{VOICE_2}", "C4 C4"),  # struck while another voice holds it
        (f"C4 D4 <2 C4*2{VOICE_2}", "C4 D4"),
        ("gC4 C4 gD4 +gF4 gE4 C4", "C4 C4 D4 F4 E4 C4"),
        ("gC4~ ~C4", "C4"),
        ("C4 gE4 | gE4 D4", "C4 E4 E4 D4"),
        ("C4*0.875 E4*0.125 | gE4 D4", "C4 E4 E4 D4"),
        ("C4{<cue/>} D4", "C4 D4"),
        ("B4{<notehead>slash</notehead>} D4{<notehead>x</notehead>}", "D4"),
        (f"C4 | {attributes('<clef><sign>percussion</sign></clef>')} D4", "C4"),
        (f"{transpose(-2)} D4 | {transpose(3)} C4 | {transpose(0)} C4", "C4 D#4 C4"),
        (f"{transpose(-2, '<octave-change>-1</octave-change>')} D4", "C3"),
        (f"{transpose(0, '<double/>')} D3", "D2 D3"),
        (transpose(-12, number='number="2"') + " C4 C4{<staff>2</staff>}", "C4 C3"),
        (f"C4*2{tremolo(1)}", "C4 C4 C4 C4"),
        (f"C4*0.5{tremolo(1)} +E4*0.5", "C4 E4 C4 E4"),
        (f"C4*1.5{tremolo(1, extra='<type>quarter</type><dot/>')}", "C4 C4 C4"),
        (f"C4{tremolo(1, 'start', '<type>half</type>')} E4{tremolo(1, 'stop')}", "C4 E4 C4 E4"),
        (f"C4{tremolo(0, 'unmeasured')}", "C4"),
        (f"G3{harmonic('base-pitch')} +C4{harmonic('touching-pitch')}", "G5"),
        (f"G3{harmonic('base-pitch')} +D5{harmonic('sounding-pitch')}", "D5"),
        (f"A3 +D4{DIAMOND}", "A5"),
        (f"A3 +E4{DIAMOND}", "E5"),
        (f"A3 +D4{DIAMOND} +A5", "A5"),  # the sound, in a small notehead
        (f"G3 +C4{DIAMOND} +D4 +G4{DIAMOND}", "G5 D6"),
        (f"B4{fretted(1, 7, '<natural/><touching-pitch/>')}", "B5"),
        (f"A4{fretted(1, 5)} B5{fretted(1, 7)} E5{fretted(1, 12)}", "E6 B5 E5"),
        (f"A2{fretted(5, 7, '<natural/><base-pitch/>')}", "E4"),
        (f"E6{harmonic('natural')}", "E6"),
        (f"E4 C4~ | [1 ~C4 ] :| | [2 C4{STUB} C4 ]", "E4 C4 E4 C4 C4"),
        (f"C4~ C4{STUB} ~C4", "C4"),
        ("C4 " + hidden('dynamics="0.00"') + " " + hidden('dynamics="70"'), "C4 D4"),
        (f"{TAB} E3 A2{CROSS}", "E3"),
        (f"C4 | D4 | {bar_repeat('start', 2)} r | r | {bar_repeat('stop')} r", "C4 D4 C4 D4"),
        (f"C4 | {bar_repeat('start', 1)} C4", "C4 C4"),
    ],
)
def test_what_is_played(play, music, expected):
    assert names(play(music)) == expected


@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        ([f"{transpose(-12)} E3 A3~ ~A3", f"{TAB} E2 A2 A2"], "E2 A2"),
        (["E3 A3", f"{TAB} E2 A2"], "E2 A2"),  # written an octave up, without saying so
        ([f"{transpose(-12)} E3 A3", f"{transpose(-12)} {TAB} E2 A2"], "E2 A2"),
        (["E3 | r", f"{TAB} E3 | A3"], "E3 A3"),
        (["E4 G4 C5", f"{TAB} E3 A2 D3"], "E3 E4 A2 G4 D3 C5"),  # a duet
        (["E3 A3", "E2 A2"], "E2 E3 A2 A3"),  # octaves, and no TAB
    ],
)
def test_tablature_is_dropped_only_where_it_doubles(play, parts, expected):
    assert names(play(*parts)) == expected


def test_times_follow_tempo_marks_and_divisions(play):
    dotted = "<beat-unit>quarter</beat-unit><beat-unit-dot/><per-minute>c. 20</per-minute>"
    metronome = f"<direction><direction-type><metronome>{dotted}</metronome></direction-type>"
    notes = play(
        'C4 {<sound tempo="60"/>} D4~ | '
        f"{attributes('<divisions>4</divisions>')} ~D4*4 {{{metronome}</direction>}} E4*2"
    )
    assert notes.onset_s == pytest.approx([0, 0.5, 2.5])
    assert notes.offset_s == pytest.approx([0.5, 2.5, 3.5])


def test_a_repeat_returns_to_the_first_tempo(play):
    notes = play('C4 | {<sound tempo="60"/>} D4 :|')
    assert notes.onset_s == pytest.approx([0, 0.5, 1.5, 2])


def test_parts_meet_at_each_bar_line(play):
    assert play("C4*4 | D4", "E4 | F4").onset_s == pytest.approx([0, 0, 2, 2])


@pytest.mark.parametrize(
    ("music", "remark"),
    [
        ("C4 C0 G9", "2 notes outside the 88 keys are left out (C0, G9)"),
        (f"C4{tremolo(3)}", "counted as measured"),
        ("C4 {<note><unpitched/><duration>1</duration></note>}", "percussion"),
    ],
)
def test_what_is_left_out_or_unsure_is_reported(play, caplog, music, remark):
    play(music)
    assert remark in caplog.text


@pytest.mark.parametrize(
    ("music", "cause"),
    [
        ("r | r", "has no notes"),
        ("C0", "no notes on the 88 keys"),
        ("C4 | {<note><duration>x</duration></note>}", "bar 2, <duration> is 'x'"),
        (f"{attributes('<divisions>0</divisions>')} C4", "divisions"),
        ("{<note><pitch><step>H</step><octave>4</octave></pitch></note>}", "'H'"),
    ],
)
def test_a_fault_is_named(play, music, cause):
    with pytest.raises(InputError, match=cause):
        play(music)


@pytest.mark.parametrize(
    ("name", "music", "expected"),
    [
        ("Violin", f"C4{DIAMOND} A5{DIAMOND}", "G5 A5"),
        ("Violoncello", f"G2{DIAMOND}", "G3"),
        ("Piano", f"C4{DIAMOND}", "C4"),
        ("Electric Guitar", f"E3 A2{CROSS}", "E3"),
        ("Voice", f"E4 A4{CROSS}", "E4 A4"),
    ],
)
def test_what_depends_on_the_instrument(play, name, music, expected):
    assert names(play(music, entry=f"<part-name>{name}</part-name>")) == expected


def test_drums_that_are_written_as_pitches(play, caplog):
    assert names(play("C2 D2", "E4", entry=ON_CHANNEL_10)) == "E4"
    assert "drum" in caplog.text
    assert names(play("C4", entry=f"<part-name>Viola</part-name>{ON_CHANNEL_10}")) == "C4"

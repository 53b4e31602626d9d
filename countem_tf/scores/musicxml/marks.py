"""Bar lines, tempo marks and jumps, from `<sound>` or, where that is left out, from words."""

import re
from dataclasses import replace
from xml.etree.ElementTree import Element

from countem_tf.scores.musicxml import words
from countem_tf.scores.musicxml.bars import Bar, Heading, Jump, to_number
from countem_tf.scores.musicxml.chords import TYPE_QUARTERS


def numbers_in(text: str) -> frozenset[int]:
    """The passes that `1, 2` or `1.-3.` names."""
    numbers: set[int] = set()
    for first, last in re.findall(r"(\d{1,3})(?:\.? ?[-\u2013] ?(\d{1,3}))?", text):
        numbers.update(range(int(first), int(last or first) + 1))
    return frozenset(numbers - {0})


def read_barline(barline: Element, position: float, bar: Bar, following: Bar) -> None:
    """Notes the signs of a `<barline>` on the bars at its two sides."""
    location = barline.get("location", "right")
    after = following if location == "right" and position > 0 else bar
    if location == "middle" and position > 0:
        bar = after = bar.inner_lines.setdefault(position, Bar())
    for repeat in barline.findall("repeat"):
        if repeat.get("direction") == "forward":
            after.repeat_start = True
        else:
            bar.repeat_times = max(1, int(to_number(repeat.get("times"), "repeat times", 2)))
            bar.repeats_after_jump = repeat.get("after-jump") != "no"
    for ending in barline.findall("ending"):
        if ending.get("type") == "start":
            bar.ending_start = numbers_in(ending.get("number", "")) or numbers_in(ending.text or "")
        else:
            bar.ending_stop = True
    if location != "left":
        bar.has_final_line |= barline.findtext("bar-style") == "light-heavy"
        bar.has_double_line |= barline.findtext("bar-style") in ("light-light", "heavy-heavy")
    if barline.find("segno") is not None or barline.get("segno"):
        after.segno = barline.get("segno", "")
    if barline.find("coda") is not None or barline.get("coda"):
        after.coda = barline.get("coda", "")


def read_direction(element: Element, position: float, bar: Bar) -> str:
    """Notes what a `<direction>` or a bare `<sound>` says of tempo and jumps. Returns its words."""
    sound = {key: value for s in element.iter("sound") for key, value in s.attrib.items()}
    if tempo_bpm := _read_tempo(element, sound):
        bar.tempos_bpm.setdefault(position, tempo_bpm)
    text = words.plain(" ".join(w.text or "" for w in element.iter("words")))

    def place(sign: str) -> None:
        bar.places[sign] = min(position, bar.places.get(sign, position))

    has_coda_sign = element.find("direction-type/coda") is not None
    if jump := words.read_jump(text, sound):
        # A title such as "Aria da capo" opens a movement, and orders nothing.
        if not (jump.is_words and position == 0 and text.startswith("aria")):
            bar.jump = _merged(jump, bar.jump or jump)
            place("jump")
    elif "tocoda" in sound or words.is_to_coda(text) or (has_coda_sign and text in ("to", "al")):
        bar.to_coda = sound.get("tocoda") or bar.to_coda or ""
        place("to_coda")
    elif has_coda_sign and position > 0 and "coda" not in sound:
        bar.has_late_coda_sign = True
    elif has_coda_sign or "coda" in sound or words.is_coda(text):
        bar.coda = sound.get("coda") or bar.coda or ""
    elif text:
        heading = words.read_heading(text)
        bar.heading |= heading & Heading.TRIO if position else heading
        if (stated := words.read_times(text))[0]:
            bar.stated_times, bar.is_stated_tersely = stated
    has_segno_sign = element.find("direction-type/segno") is not None or text == "𝄋"
    if "segno" in sound or (has_segno_sign and not jump):
        bar.segno = sound.get("segno") or bar.segno or ""
        place("segno")
    if "fine" in sound or words.is_fine(text):
        bar.fine = True
        place("fine")
    if (takes_repeats := words.takes_repeats(text)) is not None:
        bar.stated_repeats = takes_repeats
    bar.repeat_start |= sound.get("forward-repeat") == "yes"
    return text


def _merged(new: Jump, old: Jump) -> Jump:
    """One jump may be marked in several parts, or once as words and once as `<sound>`."""
    return replace(
        new if new.al_coda or new.al_fine or new.al_segno else old,
        segno=new.segno or old.segno,
        names_dance=new.names_dance or old.names_dance,
        is_words=new.is_words and old.is_words,
    )


def _read_tempo(element: Element, sound: dict[str, str]) -> float:
    """Quarter notes a minute, or 0. A tempo never changes a count, so an odd one is passed over."""
    text, beat = sound.get("tempo", ""), 1.0
    metronome = element.find("direction-type/metronome")
    if not text and metronome is not None:
        text = metronome.findtext("per-minute", "")
        beat = TYPE_QUARTERS.get(metronome.findtext("beat-unit", ""), 0.0)
        beat *= 2 - 0.5 ** len(metronome.findall("beat-unit-dot"))
    number = re.search(r"\d+(\.\d+)?", text)
    tempo_bpm = float(number[0]) * beat if number else 0.0
    return tempo_bpm if 1 <= tempo_bpm <= 1000 else 0.0

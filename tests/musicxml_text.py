"""MusicXML from a short notation, for tests.

Bars are split by ` | `. `C4` is a quarter note, `C4*2` a half, `+E4` joins a chord, `gD4` is a
grace note, `r` a rest, `C4~` starts a tie and `~C4` ends one. `|:`, `:|`, `:|x3`, `[1` and `]` are
repeat signs and brackets, `||` and `|.` are a double and a final bar line, `3/4` a time
signature, `"D.C._al_Fine"` is words, and `C4{...}` or `{...}` adds raw XML.
"""

import re

_TOKEN = re.compile(r"\S*\{.*?\}|\S+")
_NOTE = re.compile(r"(\+?)(g?)(~?)(?:r|([A-G])([#b]?)(\d))(?:\*([\d.]+))?(~?)(?:\{(.*)\})?")
_TYPES = {"4": "whole", "2": "half", "1": "quarter", "0.5": "eighth"}
SEGNO = "{<direction><direction-type><segno/></direction-type></direction>}"
CODA = "{<direction><direction-type><coda/></direction-type></direction>}"


def _barline(location, inside):
    return f'<barline location="{location}">{inside}</barline>'


def _element(token):
    if token.startswith("{"):
        return token[1:-1]
    if token == "|:":
        return _barline("left", '<repeat direction="forward"/>')
    if token.startswith(":|"):
        times = f' times="{token[3:]}"' if token[3:] else ""
        return _barline("right", f'<repeat direction="backward"{times}/>')
    if token in ("||", "|."):
        return _barline(
            "right", f"<bar-style>light-{'light' if token == '||' else 'heavy'}</bar-style>"
        )
    if metre := re.fullmatch(r"(\d+)/(\d+)", token):
        time = f"<time><beats>{metre[1]}</beats><beat-type>{metre[2]}</beat-type></time>"
        return f"<attributes>{time}</attributes>"
    if token.startswith("["):
        return _barline("left", f'<ending number="{token[1:]}" type="start"/>')
    if token == "]":
        return _barline("right", '<ending number="" type="stop"/>')
    if token.startswith('"'):
        words = token.strip('"').replace("_", " ")
        return f"<direction><direction-type><words>{words}</words></direction-type></direction>"
    if token.startswith("<"):
        return f"<backup><duration>{token[1:]}</duration></backup>"
    chord, grace, stop, step, sign, octave, length, start, raw = _NOTE.fullmatch(token).groups()
    alter = {"#": 1, "b": -1}.get(sign, 0)
    pitch = f"<pitch><step>{step}</step><alter>{alter}</alter><octave>{octave}</octave></pitch>"
    inside = [
        "<grace/>" if grace else f"<duration>{length or 1}</duration>",
        "<chord/>" * bool(chord),
        pitch if step else "<rest/>",
        '<tie type="stop"/>' * bool(stop) + '<tie type="start"/>' * bool(start),
        raw or "",
        f"<type>{_TYPES.get(length or '1', '')}</type>",
    ]
    return f"<note>{''.join(inside)}</note>"


def measures(music):
    """The content of each `<measure>`."""
    return ["".join(map(_element, _TOKEN.findall(bar))) for bar in music.split(" | ")]


def musicxml(*parts, entry="", names=()):
    """A partwise document with one part for each text. `entry` describes the first."""
    body = "".join(
        f'<part id="P{index}">'
        + "".join(f'<measure number="{n}">{m}</measure>' for n, m in enumerate(measures(music), 1))
        + "</part>"
        for index, music in enumerate(parts)
    )
    entries = [f"<part-name>{name}</part-name>" for name in names] or [""]
    entries[0] += entry
    listed = "".join(f'<score-part id="P{n}">{e}</score-part>' for n, e in enumerate(entries) if e)
    listed = f"<part-list>{listed}</part-list>" * bool(listed)
    return f"<score-partwise>{listed}{body}</score-partwise>"

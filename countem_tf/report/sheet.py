"""`NAME.html` of `notate`: the music, engraved by Verovio, with a cursor that follows the sound."""

import re
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
import verovio

from countem_tf.audio import check_audio
from countem_tf.audio.encode import file_to_mp3, samples_to_mp3
from countem_tf.notation.sheet import Sheet
from countem_tf.report.player import player_data, version
from countem_tf.report.templates import write_page

# In tenths of a millimetre. A page fits on A4 and on Letter, with room for the title.
_LAYOUT = {"pageWidth": 2300, "pageHeight": 2800, "adjustPageHeight": True, "spacingSystem": 10}
_LAYOUT |= {"svgViewBox": True, "svgFormatRaw": True}
# Verovio puts a font in each page that has a tempo mark. The pages' policy lets in none.
_FONT = re.compile(r"@font-face\s*{[^}]*?base64,([^)]*)\)[^}]*}")
_SILENCE_HZ = 16_000


def engrave(musicxml: bytes) -> list[str]:
    """An SVG for each page. Text in them is escaped."""
    verovio.enableLog(verovio.LOG_OFF)
    toolkit = verovio.toolkit(False)
    toolkit.setResourcePath(str(resources.files("verovio") / "data"))
    toolkit.setOptions({**_LAYOUT, "header": "none", "footer": "none"})
    toolkit.loadData(musicxml.decode())
    return [toolkit.renderToSVG(number + 1) for number in range(toolkit.getPageCount())]


def sheet_view(sheet: Sheet, musicxml: bytes) -> dict[str, Any]:
    """The engraved `pages`, and the `cursor`: what `web/sheet.js` needs to follow them."""
    pages = engrave(musicxml)
    font = _FONT.search("".join(pages))
    return {
        "pages": [_FONT.sub("", page) for page in pages],
        "cursor": {"times": sheet.notes.rows()[:, :2].round(3).tolist(), "font": font and font[1]},
    }


def write_sheet_page(
    path: Path, sheet: Sheet, musicxml: bytes, recording: Path | None, midi: Path, sound: str | None
) -> None:
    """Without a recording the page plays the notes alone, and silence is its clock."""
    notes = sheet.notes
    if recording:
        duration_s, mp3 = check_audio(recording, sound), file_to_mp3(recording, sound)
    else:
        duration_s = float(notes.offset_s.max()) + 1
        mp3 = samples_to_mp3(np.zeros(round(duration_s * _SILENCE_HZ), np.float32), _SILENCE_HZ)
    write_page(
        path,
        "sheet.html",
        title=path.stem,
        sheet=sheet,
        has_recording=bool(recording),
        player=player_data(mp3, duration_s, [], [version("Notes", notes)], midi=midi),
        **sheet_view(sheet, musicxml),
    )

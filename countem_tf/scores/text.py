"""Bytes to text, in whichever encoding an editor or a spreadsheet saved them."""

import codecs

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def bytes_to_text(data: bytes) -> str:
    """Decodes UTF-8, -16 or -32, with or without a byte-order mark, and else Windows-1252.

    A wrong guess at a code page garbles titles only: pitches and numbers are ASCII.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None:
        even, odd = data[0:400:2], data[1:400:2]
        if odd.count(0) > len(odd) / 2:
            encoding = "utf-16-le"
        elif even.count(0) > len(even) / 2:
            encoding = "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = data.removeprefix(codecs.BOM_UTF8).decode(encoding or "cp1252", errors="replace")
    # Joined files have marks in the middle; DOS tools end a file with Ctrl-Z.
    return text.replace("\ufeff", "").rstrip("\x1a\x00")

"""Bytes to text, as an editor or a spreadsheet saved them."""


def bytes_to_text(data: bytes) -> str:
    """Decodes by the byte-order mark; without one, as UTF-8, or else as Windows-1252.

    Another code page garbles names and titles only, since pitches and numbers are ASCII.
    """
    from bs4 import UnicodeDammit  # slow to import, and most commands read no text

    return UnicodeDammit(data, user_encodings=["utf-8", "cp1252", "latin-1"]).unicode_markup or ""

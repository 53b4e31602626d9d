"""Bytes to text, as an editor or a spreadsheet saved them."""


def bytes_to_text(data: bytes) -> str:
    """Decodes by the byte-order mark; without one, as UTF-8, or else as Windows-1252.

    Another code page garbles names and titles only, since pitches and numbers are ASCII.
    """
    if data.isascii() and b"\0" not in data:
        return data.decode()
    from bs4 import UnicodeDammit  # slow to import

    return UnicodeDammit(data, user_encodings=["utf-8", "cp1252", "latin-1"]).unicode_markup or ""


def escaped(text: str) -> str:
    """With the bytes of a file name that is not UTF-8 spelt out, as the terminal shows them."""
    return text.encode(errors="backslashreplace").decode()

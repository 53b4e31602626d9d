"""Tables as a program, a person or a spreadsheet saved them, and as one can safely open them."""

import csv
import io
import itertools
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from countem_tf.errors import InputError
from countem_tf.scores.limits import MAX_NOTES, MAX_TEXT_BYTES, read_bytes
from countem_tf.scores.parts import name_key, tidy_name
from countem_tf.scores.text import bytes_to_text, escaped
from countem_tf.scores.workbook import read_sheets
from countem_tf.system.file_tree import listed

_DELIMITERS = ("\t", ";", ",", "|")
_MAX_LINES = 2 * MAX_NOTES
_MAX_TITLE_LINES = 100
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # zipped, and Excel's older kind
# Basic Pitch spreads a note's pitch bends over as many cells as it needs.
_OPEN_ENDED_COLUMN = "pitch_bend"
_END = "\uffff"
# Zero-width marks, the byte-order marks within joined files, and the Ctrl-Z that ends a DOS file.
_INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060\ufeff\x1a]")
# A comment, a Markdown fence, or a rule of dashes.
_NO_ROW = re.compile(r'"?#\s|```|[-=:|,;\s]*$')
# Where the list separator is a semicolon, a spreadsheet starts a new cell after one.
_FORMULA_START = re.compile(r"^(?=\s*[=+\-@]|[\t\r])|(?<=[;\t\n])(?=[=+\-@])")
_FORMULA_GUARD = re.compile(r"(?<![^;])'(?=[=+\-@])")
_SIGNED_NUMBER = re.compile(r"[+-]\d+(\.\d+)?")


class MissingHeaderError(InputError):
    """The file is not the kind of table that was asked for."""


class Row(dict[str, str]):
    """Trimmed cells by column name; a cell that the line lacks is empty."""

    path: Path
    line: int

    def error(self, problem: str) -> InputError:
        """An error that names this row's file and line."""
        return InputError(f"{self.path}, line {self.line}: {problem}")


def read_table(
    path: Path,
    required: Sequence[str | tuple[str, ...]],
    *,
    aliases: Mapping[str, str] | None = None,
) -> list[Row]:
    """The rows below the first line that names all `required` columns (of a tuple, any one).

    Column names come in lower case with `_` between words, and then go through `aliases`. The
    delimiter is detected. Titles above the header, repeated headers, blank rows
    and `#` comments are skipped. Of a workbook, the one sheet with such a header is read.
    """
    data = read_bytes(path, MAX_TEXT_BYTES)
    is_workbook = data.startswith(_WORKBOOKS)
    sheets = read_sheets(path, data, MAX_TEXT_BYTES) if is_workbook else {"": bytes_to_text(data)}
    choices = [(name,) if isinstance(name, str) else name for name in required]
    found = {name: _read_text(path, text, choices, aliases or {}) for name, text in sheets.items()}
    tables = {name: rows for name, rows in found.items() if rows is not None}
    if not tables:
        columns = ", ".join(choice[0] for choice in choices)
        raise MissingHeaderError(
            f"{path}: no header line names the columns {columns}. Put one above the first row, "
            "and save the table as UTF-8."
        )
    if len(filled := [name for name, rows in tables.items() if rows]) > 1:
        raise InputError(
            f"{path}: several sheets hold such a table ({listed(map(repr, filled))}). Keep one."
        )
    return tables[filled[0]] if filled else []


def format_table(rows: Iterable[Sequence[object]], delimiter: str = ",") -> str:
    """CSV that is valid as UTF-8. Text that could run as a formula gets a `'` in front."""
    writer = csv.writer(text := io.StringIO(), delimiter=delimiter, lineterminator="\n")
    writer.writerows(map(_as_text, row) for row in rows)
    return escaped(text.getvalue())


def read_part_names(rows: Sequence[Row]) -> list[str]:
    """Each row's `part`, spelt as where it first stands, or ""."""
    first: dict[str, str] = {}
    cells = dict.fromkeys(row.get("part", "") for row in rows)
    names = {cell: tidy_name(_FORMULA_GUARD.sub("", cell)) for cell in cells}
    names = {cell: first.setdefault(name_key(name), name) for cell, name in names.items()}
    return [names[row.get("part", "")] for row in rows]


def _as_text(cell: object) -> object:
    if not isinstance(cell, str | Path) or _SIGNED_NUMBER.fullmatch(str(cell)):
        return cell
    return _FORMULA_START.sub("'", str(cell).replace("\r", "\n"))


def _read_text(
    path: Path, content: str, choices: list[tuple[str, ...]], aliases: Mapping[str, str]
) -> list[Row] | None:
    """The rows, or `None` if there is no header."""
    text = io.StringIO(_INVISIBLE.sub("", content), newline=None)
    lines = list(itertools.islice(text, _MAX_LINES + 1))
    if len(lines) > _MAX_LINES:
        raise InputError(f"{path}: has more than the limit of {_MAX_LINES:,} lines. Split it.")
    # Spaces come last, or a title such as "Note count for the minuet" would be the header.
    for delimiters in (_DELIMITERS, " "):
        for (index, line), delimiter in itertools.product(
            enumerate(lines[:_MAX_TITLE_LINES]), delimiters
        ):
            names = _column_names(line, delimiter, aliases)
            if all(set(choice) & set(names) for choice in choices):
                return list(_read_rows(path, lines, index, names, delimiter))
    return None


def _column_names(line: str, delimiter: str, aliases: Mapping[str, str]) -> list[str]:
    try:
        cells = next(csv.reader([line.lstrip("# ")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []
    words = (re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", c).casefold()) for c in cells)
    return [aliases.get(name, name) for name in map("_".join, words)]


def _read_rows(
    path: Path, lines: list[str], header_index: int, names: list[str], delimiter: str
) -> Iterator[Row]:
    header, body = lines[header_index], lines[header_index + 1 :]
    if twice := [name for name in dict.fromkeys(names) if name and names.count(name) > 1]:
        raise InputError(f"{path}: two columns mean {twice[0]!r}. Remove or rename one.")
    body = ["\n" if line == header or _NO_ROW.match(line) else line for line in body]
    first = next((line for line in body if line.strip()), "")
    if delimiter not in first and len(names) > 1:
        # numpy.savetxt is often given a header with commas for rows with tabs.
        delimiter = next((other for other in (*_DELIMITERS, " ") if other in first), delimiter)
    if delimiter == " ":
        body = [line.lstrip(" ") for line in body]
    # numpy's commented header need not name every column.
    is_open_ended = names[-1] == _OPEN_ENDED_COLUMN or (header[0], delimiter) == ("#", "\t")
    # An unclosed quotation mark would swallow all later rows, and so the end marker too.
    reader = csv.reader([*body, "\n", _END], delimiter=delimiter, skipinitialspace=True)
    line_number = header_index + 2
    try:
        for cells in reader:
            if cells == [_END]:
                return
            if cells and cells[-1].endswith(_END):
                raise csv.Error("a quotation mark is never closed")
            cells = [cell.strip() for cell in cells] + [""] * (len(names) - len(cells))
            row = Row(zip(names, cells, strict=False))
            row.path, row.line = path, line_number
            line_number = header_index + 2 + reader.line_num
            if any(cells[len(names) :]) and not is_open_ended:
                raise row.error(
                    "has more cells than the header. Name every column, and write decimals "
                    "with a point."
                )
            if any(cells):
                yield row
    except csv.Error as error:
        raise InputError(
            f"{path}, line {line_number}: is not CSV ({error}). Save the table again as CSV."
        ) from error

"""The sheets of an .xlsx or .ods file, as tab-separated text.

A few bytes of a workbook can stand for billions of cells, and calamine allocates them all. So this
file also runs as a script, in a child process with limits on time and memory.
"""

import csv
import datetime
import io
import json
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

_TIME_LIMIT_S = 20
_MEMORY_LIMIT_BYTES = 1 << 30
_UNREADABLE, _TOO_LARGE = 3, 4


def read_sheets(path: Path, data: bytes, most_characters: int) -> dict[str, str]:
    """Each visible sheet's text, by its name."""
    from countem_tf.errors import InputError

    command = [sys.executable, "-P", __file__, str(most_characters)]
    with suppress(subprocess.TimeoutExpired):
        done = subprocess.run(command, input=data, capture_output=True, timeout=_TIME_LIMIT_S)
        if done.returncode == 0:
            return json.loads(done.stdout)
        if done.returncode == _UNREADABLE:
            raise InputError(
                f"{path}: is no workbook that can be read: it is damaged, has a password, or is of "
                "another kind. Save the sheet as CSV."
            )
        if b"ModuleNotFoundError" in done.stderr:
            raise InputError(f"{path}: workbooks need python-calamine. Install it with pip.")
    raise InputError(
        f"{path}: its sheets are over the limit of size. Delete far-off cells, or save it as CSV."
    )


def _cell_to_text(cell: object) -> str:
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(".000")
    if isinstance(cell, float):
        # Four decimals or more, so that 1.125 is never taken for a grouped thousand.
        return f"{cell:.0f}" if cell.is_integer() else f"{cell:.9f}"
    return " ".join(str(cell).split())


def _main(most_characters: int) -> int:
    import python_calamine as calamine

    if sys.platform == "linux":
        import resource

        for kind, limit in (resource.RLIMIT_DATA, _MEMORY_LIMIT_BYTES), (resource.RLIMIT_CORE, 0):
            with suppress(ValueError):  # a lower one is in force
                resource.setrlimit(kind, (limit, limit))
    sheets = {}
    try:
        workbook = calamine.load_workbook(io.BytesIO(sys.stdin.buffer.read()))
        for sheet in workbook.sheets_metadata:
            if sheet.visible != calamine.SheetVisibleEnum.Visible:
                continue
            writer = csv.writer(text := io.StringIO(), delimiter="\t", lineterminator="\n")
            for row in workbook.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False):
                most_characters -= writer.writerow(map(_cell_to_text, row))
                if most_characters < 0:
                    return _TOO_LARGE
            sheets[sheet.name] = text.getvalue()
    except MemoryError:
        return _TOO_LARGE
    except BaseException:  # a panic in Rust is no Exception
        return _UNREADABLE
    json.dump(sheets, sys.stdout)
    return 0


if __name__ == "__main__":
    sys.exit(_main(int(sys.argv[1])))

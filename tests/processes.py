"""Running the commands as a user does."""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def command_line(name, *arguments):
    return [sys.executable, str(ROOT / "bin" / f"{name}.py"), *map(str, arguments)]


def run_command(name, *arguments, **options):
    return subprocess.run(
        command_line(name, *arguments), capture_output=True, text=True, timeout=600, **options
    )

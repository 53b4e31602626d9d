#!/usr/bin/env python3
"""`countem studio`, from a checkout."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from countem_tf.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["studio", *sys.argv[1:]]))

"""Reads the records of past releases: a folder for each version, and a file for each part."""

import json
from pathlib import Path

FOLDER = Path(__file__).parent
VERSIONS = sorted(folder.name for folder in FOLDER.glob("[0-9]*"))


def read(version, part):
    return json.loads((FOLDER / version / f"{part}.json").read_text(encoding="utf-8"))

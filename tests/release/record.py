"""Records the installed release in a folder named for its version.

Run `python -m tests.release.record` on the commit that is released, and commit the folder.
"""

import json
import sys
import tempfile
from pathlib import Path

import volkern_schema
from tests import servers
from tests.release import answers, cases, surface
from tests.release.records import FOLDER


def _text(entries):
    """A JSON object with one entry a line."""
    lines = (json.dumps({k: v}, separators=(",", ":"))[1:-1] for k, v in entries.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _observed(observe, requests):
    entries = {}
    for call, named in requests.items():
        for name, request in named.items():
            if not (seen := observe(call, request)):
                sys.exit(f"{call}: {name} is no longer refused. Take it out of cases.py.")
            entries[f"{call}: {name}"] = {"call": call, **seen, "request": request}
    return entries


def main():
    release = FOLDER / volkern_schema.__version__
    if release.exists():
        sys.exit(f"{release.name} is already recorded. Raise the version first.")
    with tempfile.TemporaryDirectory() as folder, servers.process(Path(folder)) as (url, _):
        parts = surface.describe(url, volkern_schema.__all__)
    parts["answers"] = _observed(answers.answer, cases.ANSWERED)
    parts["refusals"] = _observed(answers.refusal, cases.REFUSED)
    release.mkdir()
    for part, entries in parts.items():
        (release / f"{part}.json").write_text(_text(entries), encoding="utf-8")
        print(f"{release.name}/{part}.json: {len(entries)} entries")


if __name__ == "__main__":
    main()

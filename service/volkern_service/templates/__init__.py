"""Price requests for common term sheets, as scripts to start from."""

from pathlib import Path

from volkern_schema.parsing import printable, suggestion
from volkern_schema.problems import refusal

_FOLDER = Path(__file__).parent


def names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.json"))


def text(name: str) -> str:
    if (known := name.lower().replace("-", "_")) not in names():
        raise refusal("name", f'"{printable(name)}" is no template. {suggestion(name, names())}')
    return (_FOLDER / f"{known}.json").read_text(encoding="utf-8")

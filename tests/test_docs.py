import re
import shlex
from pathlib import Path

from typer.testing import CliRunner

from tests import builders as b
from volkern_service.cli import app

ROOT = Path(__file__).parents[1]


def support_table():
    def names(methods):
        return ", ".join(f"`{method}`" for method in methods) or "refused"

    rows = ["| contract | case | methods | with cash dividends |", "| --- | --- | --- | --- |"]
    for row in (row for row in b.ENGINE.capabilities().support if "heston" in row.models):
        cells = row.case, names(row.methods), names(row.methods_with_cash_dividends)
        rows.append(f"| `{row.contract}` | {' | '.join(cells)} |")
    return "\n".join(rows)


def test_the_support_table_is_the_engines():
    assert support_table() in (ROOT / "docs/methods.md").read_text(encoding="utf-8")


def test_the_service_pages_examples_run(server, monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    page = (ROOT / "docs/service.md").read_text(encoding="utf-8")
    for command in re.findall(r"^volkern (.*)", page, re.MULTILINE):
        assert CliRunner().invoke(app, shlex.split(command)).exit_code == 0
    code = "".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL))
    exec(code.replace("http://127.0.0.1:8000", server), {})
    assert capsys.readouterr().out.count("5.12") == 2

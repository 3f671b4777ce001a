"""The manual's code blocks run, and its links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks import support
from tests.servers import ROOT

README = ROOT / "README.md"
MANUAL = [pytest.param(page, marks=pytest.mark.slow) for page in sorted(ROOT.glob("docs/*.md"))]
INSTALLS = ("pip install", "uv pip")  # .ci/run has done these


def test_the_support_tables_are_the_engines():
    assert support.tables() in (ROOT / "docs/support.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("page", [README, *MANUAL], ids=lambda page: page.name)
def test_a_pages_blocks_run_and_its_links_hold(page, server, tmp_path):
    text = page.read_text(encoding="utf-8").replace("http://127.0.0.1:8000", server)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    shell, python = (re.findall(rf"```{kind}\n(.*?)```", text, re.S) for kind in ("sh", "python"))
    lines = re.sub(r"\\\n|uv run (--no-dev )?", "", "".join(shell)).splitlines()
    script = "\n".join(line for line in lines if not line.startswith(INSTALLS))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for command in (
        ["bash", "-ec", script.replace("curl ", "curl --fail-with-body ")],
        [sys.executable, "-c", "".join(python)],
    ):
        own = os.environ | {"PATH": path, "XDG_CONFIG_HOME": str(tmp_path)}
        ran = subprocess.run(command, cwd=tmp_path, env=own, capture_output=True, text=True)
        assert ran.returncode == 0, ran.stdout + ran.stderr
        assert bool(ran.stdout) == bool(command[-1])
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[`']", "", h).lower().replace(" ", "-") for h in headings]

"""schemathesis on the OpenAPI document. FUZZ_EXAMPLES=1500 makes it a long run."""

import os
import subprocess
import sys

import pytest

from tests import servers

pytestmark = pytest.mark.slow

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance"


def test_no_answer_is_a_5xx_or_outside_the_schema(tmp_path):
    examples = os.environ.get("FUZZ_EXAMPLES")
    more = ",coverage,stateful" if examples else ""
    limits = {"VOLKERN_DEADLINE_SECONDS": "2", "VOLKERN_MAX_JOB_WORK": "2e10"}
    with servers.process(tmp_path, **limits) as (url, _):
        command = (
            f"run {url}/openapi.json --seed 1 --no-color --generation-database none "
            f"--checks {CHECKS},response_schema_conformance --suppress-health-check all "
            f"--phases examples,fuzzing{more} -n {examples or 12}"
        )
        ran = subprocess.run(
            [sys.executable, "-m", "schemathesis.cli", *command.split()],
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
    print(ran.stdout, ran.stderr)
    assert ran.returncode == 0
    log = (tmp_path / "log").read_text()
    assert '"route":"/v1/price","status":200' in log
    assert '"route":"/v1/jobs","status":202' in log
    assert '"level":"error"' not in log

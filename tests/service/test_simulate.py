import io
import json
import math
import tracemalloc

import httpx
import numpy as np
import pyarrow as pa
import pytest
from scipy import stats
from typer.testing import CliRunner

import volkern
from tests import builders as b
from volkern_client import Client
from volkern_service import path_files
from volkern_service.cli import app

PLAIN = {"model": b.STANDARD, "market": b.market(), "times": [0, 0.5, 1], "paths": 40_000}
BRANCHED = PLAIN | {"model": b.KOURITZIN, "scheme": "ou_weighted", "steps": 4, "paths": 1030}
BRANCHED |= {"resampling": {"type": "combined", "population": 16}}


def assert_mean(sample, expected):
    assert abs(sample.mean(dtype=float) - expected) < 3.5 * stats.sem(sample) < 0.05 * expected


def test_paths_start_today_and_give_the_formulas_price():
    paths = volkern.simulate(PLAIN)
    assert paths.spot.shape == paths.variance.shape == (40_000, 3)
    assert (paths.spot[:, 0] == 100).all() and (paths.variance[:, 0] == np.float32(0.04)).all()
    assert_mean(math.exp(-0.05) * np.maximum(100 - paths.spot[:, 2], 0), b.price().value)


def test_a_drift_takes_the_place_of_the_rate_and_dividends_are_paid():
    market = b.market(dividends=[{"time": 0.25, "cash": 5}])
    spot = volkern.simulate(PLAIN | {"drift": 0.12, "market": market}).spot
    assert_mean(spot[:, 2], 100 * math.exp(0.1) - 5 * math.exp(0.075))


def read(name, data):
    if name == "json":
        return json.loads(data)
    if name == "npy":
        return np.load(io.BytesIO(data))
    table = pa.ipc.open_stream(data).read_all()
    assert json.loads(table.schema.metadata[b"times"]) == [0, 0.5, 1]
    return table.to_pydict()


@pytest.mark.parametrize("body", [PLAIN, BRANCHED], ids=["plain", "branched"])
@pytest.mark.parametrize("name", path_files.FORMATS)
def test_every_format_and_way_in_gives_the_same_paths(server, tmp_path, name, body):
    served, written = (tmp_path / f"{each}.{name}" for each in "ab")
    with Client(server) as client:
        client.save_paths(body, served)
    result = CliRunner().invoke(app, ["simulate", "-", "-o", str(written)], input=json.dumps(body))
    accept = {"accept": path_files.FORMATS[name].media_type}
    asked = httpx.post(f"{server}/v1/simulate", json=body, headers=accept, trust_env=False)
    assert result.exit_code == 0
    assert served.read_bytes() == written.read_bytes() == asked.content
    found = read(name, asked.content)
    for column, array in b.ENGINE.simulate(body).arrays().items():
        assert (np.array(found[column], array.dtype) == array).all()


def test_the_client_reads_paths_and_keeps_an_old_file_on_a_refusal(server, tmp_path):
    file = tmp_path / "paths.npy"
    file.write_text("old")
    with Client(server) as client:
        assert client.simulate(BRANCHED).warnings[0].code == "weights_unreliable"
        with pytest.raises(volkern.RequestError, match="steps: should be at least 2"):
            client.save_paths(PLAIN | {"steps": 1}, file)
        with pytest.raises(volkern.RequestError, match="format"):
            client.save_paths(PLAIN, tmp_path / "paths.csv")
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_streaming_holds_little_in_memory():
    tracemalloc.start()
    stream = b.ENGINE.stream_paths(PLAIN | {"paths": 2_000_000, "steps": 2})
    size = sum(map(len, path_files.FORMATS["npy"].write(stream)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < size / 8


@pytest.mark.parametrize(
    ("changes", "field"),
    [
        ({"times": 12}, "expiry"),
        ({"times": [0]}, "times"),
        ({"times": []}, "times"),
        ({"times": [1, 0.5]}, "times[1]"),
        ({"expiry": 2}, "times"),
        ({"paths": 10**9}, "paths"),
        ({"resampling": "bootstrap"}, "resampling"),
    ],
)
def test_refusals(changes, field):
    with pytest.raises(volkern.RequestError) as caught:
        volkern.simulate(PLAIN | changes)
    assert caught.value.errors[0].field == field


def test_compare_shows_which_scheme_is_biased(tmp_path):
    plot = tmp_path / "schemes.png"
    body = b.request(method=b.paths(paths=2**14, steps=4), tolerance=0.3)
    flags = [f"--scheme={name}" for name in ("euler", "inverse_gaussian", "ou_explicit")]
    command = ["compare", "-", *flags, "--plot", str(plot)]
    found = json.loads(CliRunner().invoke(app, [*command, "--json"], json.dumps(body)).stdout)
    euler, exact = found["rows"]
    assert abs(exact["bias"]) < exact["noise"] < 0.1 < 0.5 < euler["bias"]
    assert "whole number" in found["refused"]["ou_explicit"]
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert "0.15: inverse_gaussian" in CliRunner().invoke(app, command, json.dumps(body)).stdout

"""A book by the command line, over HTTP and as a job."""

import csv
import io
import json

import pytest

from tests import builders as b
from tests.risk.books import book, underlying
from tests.service.test_cli import EXAMPLES, run
from volkern_client import Client

BASE = {"underlyings": {"Dax": underlying(), "SPX": underlying(spot=90)}}
BASE["correlation"] = [{"between": ["Dax", "SPX"], "value": 0.5}]
TABLE = (
    "My book\n\n"
    "ID;Underlying;Contract.Type;contract.right;contract.strike;contract.expiry;contract.on;desk\n"
    "=1+1;Dax;Vanilla;PUT;97,5;0,5;;rates\n"
    "best;Dax+SPX;rainbow;call;100;0,1;max;\n"
)


@pytest.fixture
def base(tmp_path):
    (tmp_path / "base.json").write_text(json.dumps(BASE))
    return "--base", tmp_path / "base.json"


def test_a_table_as_people_save_it_gives_rows_that_are_safe_in_a_spreadsheet(base):
    shown = run("risk", "-", *base, "--csv", stdin=TABLE)
    put, first, second = csv.DictReader(io.StringIO(shown.stdout))
    assert (put["id"], put["desk"], first["underlying"], second["underlying"]) == (
        "'=1+1",
        "rates",
        "Dax",
        "SPX",
    )
    assert float(put["price"]) == pytest.approx(b.price(b.vanilla(strike=97.5, expiry=0.5)).value)


def test_a_fault_in_a_table_names_its_line_and_its_trade(base):
    shown = run("risk", "-", *base, stdin=TABLE.replace("Dax+SPX", "Dax+SXP"))
    assert shown.exit_code == 2
    assert shown.stderr.splitlines()[-1].startswith('line 5, on: "SXP" has no market')


@pytest.mark.parametrize(
    ("flags", "table", "message"),
    [
        (["--buckets", "rate", "--csv"], TABLE, "--csv: writes one table"),
        (["--table", "buckets"], TABLE, "--table: buckets would be empty"),
        (
            [],
            TABLE.replace("desk", "contract.quantity").replace("rates", "5"),
            "line 5, contract.quantity: is blank",
        ),
    ],
)
def test_nothing_is_dropped_or_filled_in_silently(base, flags, table, message):
    shown = run("risk", "-", *base, *flags, stdin=table)
    assert (shown.exit_code, message in shown.stderr) == (2, True)


def test_the_report_shows_every_table():
    shown = run("risk", EXAMPLES / "book.json").stdout
    assert all(word in shown for word in ("Totals", "hedge", "Rate risk of IDX", "crash"))


def test_the_route_and_a_job_answer_as_the_library_does(server):
    fit = b.ENGINE.calibrate(EXAMPLES / "chain.csv")
    request = book(
        b.vanilla(), b.asian(), on=fit, greeks=["delta"], buckets=["vol"], greek_tolerance=0.2
    )
    expected = b.ENGINE.risk(request).model_dump(exclude={"seconds"})
    with Client(server) as client:
        for answer in (client.risk(request), client.wait(client.submit("risk", request))):
            assert answer.model_dump(exclude={"seconds"}) == expected

import csv
import io
import json
import os
import subprocess
import sys
from datetime import date
from pathlib import Path

import openpyxl
import pytest
from typer.testing import CliRunner

import volkern
from tests import builders as b
from volkern_io.tables.fields import Spelling, read_dividends
from volkern_schema.readable import figure
from volkern_service.cli import app

EXAMPLES = Path(__file__).parents[2] / "examples"
BOOK = (
    "id,contract.type,contract.right,contract.strike,contract.expiry,market.rate,greeks\n"
    "007,vanilla,put,97.5,0.5,0.04,delta vega\n"
    "café,digital,call,100,1,0.05,\n"
)


def run(*arguments, stdin=None):
    return CliRunner().invoke(app, [str(each) for each in arguments], input=stdin)


@pytest.fixture
def priced(tmp_path):
    (tmp_path / "base.json").write_text(json.dumps({"model": b.STANDARD, "market": b.market()}))
    return lambda book, *flags: run(
        "batch", "-", "--base", tmp_path / "base.json", *flags, stdin=book
    )


def test_the_readme_example_shows_greeks_and_a_boundary():
    shown = run("price", EXAMPLES / "american_put.json")
    assert shown.exit_code == 0
    assert all(word in shown.stdout for word in ("7.09", "gamma", "Exercise when"))


def test_columns_are_printed_beside_those_of_the_request():
    shown = run("chain", EXAMPLES / "american_chain.json")
    assert " ".join(shown.stdout.split()[:7]) == "right strike expiry exercise vol price delta"
    shown = run("implied-vol", EXAMPLES / "quotes.json", "--csv")
    rows = list(csv.DictReader(io.StringIO(shown.stdout)))
    assert [bool(row["vol"]) != bool(row["reason"]) for row in rows] == [True] * 4
    assert (rows[-1]["strike"], rows[-1]["vol"]) == ("140", "")


@pytest.mark.parametrize("command", ["batch", "risk"])
@pytest.mark.parametrize("flag", ["--sheet=2", "--decimal-mark=,", "--date-order=dmy"])
def test_a_flag_for_tables_is_refused_beside_json(command, flag):
    refused = run(command, "-", flag, stdin="[]")
    assert refused.exit_code == 2
    assert f"{flag.partition('=')[0]}: is for a table" in refused.output


@pytest.mark.parametrize("asked", [{"bounds": True}, {"surface": True}, {"real_world": {}}])
def test_compare_refuses_the_reports_that_it_would_drop(asked):
    refused = run("compare", "-", stdin=json.dumps(b.request(b.vanilla(exercise=2), **asked)))
    assert refused.exit_code == 2
    assert f"{next(iter(asked))}: cannot be compared" in refused.output


def test_the_dates_of_a_rule_are_summed_up():
    rule = {"start": "2027-01-04", "end": "2027-01-18", "every": "1B"}
    contract = b.asian(fixings=rule, expiry="2027-01-18", average="geometric")
    request = b.request(contract, market=b.market(valuation_date="2027-01-04"))
    shown = run("price", "-", stdin=json.dumps(request)).stdout
    assert (
        "contract.fixings has 10 dates: 2027-01-05, 2027-01-06, 2027-01-07, ..., 2027-01-15"
        in shown
    )


def test_json_from_standard_input():
    shown = run("price", "-", "--json", stdin=json.dumps(b.request()).encode("utf-8-sig"))
    assert json.loads(shown.stdout)["price"] == b.price().model_dump()


@pytest.mark.parametrize(
    ("arguments", "stdin", "words"),
    [
        (["price", "-"], json.dumps(b.request(model=b.heston(rho=3))), "model.rho: should be"),
        (["price", "-"], "{", "line 1"),
        (["price", "missing.json"], "", "missing.json: cannot be read"),
        (["price", "-", "--backend", "tpu"], "{}", "no back end"),
        (["batch", "-"], "a,b\n1,2", "no CSV header"),
        (["batch", "-"], "contract.type,contract.type\n1,2", "given twice"),
        (["batch", "-"], "contract.type\n1,2", "line 2"),
        (["scenarios", "-", "--spot", "x"], "{}", "--spot"),
        (["job", "a", "--url", "http://127.0.0.1:port"], "", "url: should be like"),
        (["submit", "-", "--url", "127.0.0.1:1"], "{}", "url: should be like"),
    ],
)
def test_faults_go_to_standard_error_with_status_2(arguments, stdin, words):
    shown = run(*arguments, stdin=stdin)
    assert (shown.exit_code, shown.stdout, words in shown.stderr) == (2, "", True)


@pytest.mark.parametrize(
    "book",
    [
        BOOK,
        BOOK.replace("\n", "\r\n").encode("utf-8-sig"),
        BOOK.replace(",", "\t").encode("utf-16"),
        BOOK.replace(",", ";").replace("97.5", "97,5").replace("0.", "0,").encode("cp1252"),
        "My book\n\n"
        + BOOK.replace("contract.right", " Contract.Right").replace("put", "PUT")
        + ",,\n",
        BOOK.replace("0.04", "4%"),
    ],
)
def test_a_csv_book_reads_the_same_however_it_was_saved(priced, book):
    put, digital = csv.DictReader(io.StringIO(priced(book, "--csv").stdout))
    expected = b.answer(b.vanilla("put", 97.5, 0.5), market=b.market(rate=0.04), greeks=["vega"])
    assert (put["id"], digital["id"], digital["vega"]) == ("007", "café", "")
    assert float(put["price"]) == pytest.approx(expected.price.value)
    assert float(put["vega"]) == pytest.approx(expected.greeks["vega"].value)


@pytest.mark.parametrize(
    "book",
    [
        BOOK.replace("97.5", '"1,250"'),
        BOOK.replace(",", ";").replace("0.", "0,").replace("97.5", "1.250"),
    ],
)
def test_a_thousands_mark_is_never_read_as_a_decimal_one(priced, book):
    shown = priced(book, "--csv")
    assert (shown.exit_code, "line 2, contract.strike" in shown.stderr) == (2, True)
    assert list(csv.DictReader(io.StringIO(shown.stdout)))[1]["price"]


SAVED = "contract.type;contract.right;contract.strike;contract.expiry;market.valuation_date"


def test_a_mark_that_nothing_in_the_book_explains_is_asked_for(priced):
    book = f"{SAVED};market.spot\nvanilla;put;18.400;1;;18000\n"
    assert "--decimal-mark" in priced(book).stderr
    assert "--decimal-mark" in priced(book.replace(";1;", ";0.5;")).stderr
    [row] = csv.DictReader(io.StringIO(priced(book, "--csv", "--decimal-mark", ",").stdout))
    expected = b.price(b.vanilla("put", 18_400, 1), market=b.market(spot=18_000))
    assert float(row["price"]) == pytest.approx(expected.value)


@pytest.mark.parametrize("expiry", ["18.09.2026", "9/18/26", "18-Sep-2026", "46283", "20260918"])
def test_a_book_takes_dates_as_spreadsheets_write_them(priced, expiry):
    book = f"{SAVED}\nvanilla;put;100;{expiry};2026-03-13\n"
    [row] = csv.DictReader(io.StringIO(priced(book, "--csv").stdout))
    assert float(row["price"]) == pytest.approx(b.price(b.vanilla("put", 100, 189 / 365)).value)
    assert "--date-order" in priced(book.replace(expiry, "09/10/2026")).stderr


def test_a_workbook_is_a_book(priced):
    book, out = openpyxl.Workbook(), io.BytesIO()
    book.active.append(SAVED.split(";"))
    book.active.append(["vanilla", "put", 97.125, date(2026, 9, 18), date(2026, 3, 13)])
    book.save(out)
    [row] = csv.DictReader(io.StringIO(priced(out.getvalue(), "--csv").stdout))
    assert float(row["price"]) == pytest.approx(b.price(b.vanilla("put", 97.125, 189 / 365)).value)


def test_a_row_of_totals_is_no_trade(priced):
    shown = priced(BOOK + "Total,,,197.5,1.5,,\n", "--csv")
    assert (shown.exit_code, shown.stdout) == (0, priced(BOOK, "--csv").stdout)
    assert "Line 4 holds totals" in shown.stderr


def test_remarks_are_carried_through(priced):
    book = f"{SAVED};Desk;Notes\nvanilla;put;100;1;;Rates;Call Jo, 1.250\n"
    [row] = csv.DictReader(io.StringIO(priced(book, "--csv").stdout))
    assert (row["Desk"], row["Notes"], bool(row["price"])) == ("Rates", "Call Jo, 1.250", True)
    assert json.loads(priced(book, "--json").stdout)["results"][0]["remarks"]["Desk"] == "Rates"
    assert "Rates" in priced(book).stdout


@pytest.mark.parametrize(
    "column",
    [
        *(
            "contract.quantiy;5",
            "contrct.exercise;x",
            "greks;delta",
            "exercise;x",
            "qty;5",
            "side;sell",
        ),
        *("p/c;C", "kind of option;Amer.", "maturity;2026-09-18", "qty;n/a\nvanilla;put;90;1;;-5"),
    ],
)
def test_a_misspelt_field_is_no_remark(priced, column):
    name, cell = column.split(";", 1)
    shown = priced(f"{SAVED};{name}\nvanilla;put;100;1;;{cell}\n")
    assert (shown.exit_code, "not a known field" in shown.stderr) == (2, True)


@pytest.mark.parametrize(
    "text",
    [
        "Ex-Date;Amount;Fraction\n15.05.2026;0,25;\n14.08.2026;;0,5%\n",
        '[{"time": "2026-05-15", "cash": 0.25}, {"time": "2026-08-14", "fraction": 0.005}]',
    ],
)
def test_dividends_come_from_a_table_or_json(tmp_path, text):
    (tmp_path / "paid").write_text(
        text.replace("0,25;", ";1%").replace('"cash": 0.25', '"fraction": 0.01')
    )
    shown = run(
        "calibrate",
        EXAMPLES / "chain.csv",
        "--dividends",
        tmp_path / "paid",
        "--starts=1",
        "--json",
    )
    assert json.loads(shown.stdout)["market"]["dividends"][1] == {
        "time": "2026-08-14",
        "fraction": 0.005,
    }
    assert read_dividends(text, Spelling())[0] == {"time": "2026-05-15", "cash": 0.25}


@pytest.mark.parametrize(
    ("chain", "way"),
    [
        ("a,b\n1,2\n", "--column strike=K1 --column expiry=Until --column price=Px."),
        ("days,strike,iv\n30,100,0.2\n", "Give --spot."),
        ("Spot: 100\nexpiry,strike,iv\n2026-04-03,100,0.2\n", "give --date YYYY-MM-DD."),
        ("Spot: 100\nExpiry Date,strike,iv\n3,100,0.2\n", "--column 'days=Expiry Date' or"),
    ],
)
def test_a_refused_chain_is_told_the_flag_that_settles_it(chain, way):
    assert way in run("calibrate", "-", stdin=chain).stderr


def test_a_printed_fit_names_flags_and_a_saved_one_fields():
    asked = "calibrate", EXAMPLES / "chain.csv", "--starts=1"
    assert "--exercise sets it" in run(*asked).stdout
    assert "`exercise` sets it" in run(*asked, "--json").stdout


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("date,Dividend (%)\n2026-05-15,1.5", "cash in percent"),
        ("date,cash,Ticker\n2026-05-15,1,A\n2026-05-18,2,B", "one underlying's"),
        ('[{"time": 0.1, "cash": 1}, {"time": 0.3, "fracton": 0.01}]', "mean fraction"),
    ],
)
def test_dividends_that_would_be_misread_are_refused(text, why):
    with pytest.raises(volkern.RequestError, match=why):
        read_dividends(text, Spelling())
    assert read_dividends("time,fraction (%)\n1,0.5", Spelling()) == [
        {"time": 1, "fraction": 0.005}
    ]


def test_ids_stay_text(priced):
    book = BOOK.replace("007", "=1+1").replace("café", "[red]x\x1b[2J")
    assert "'=1+1" in priced(book, "--csv").stdout
    assert "[red]x\\x1b[2J" in priced(book).stdout


def test_a_json_book_and_a_ladder():
    book = run("batch", "-", "--json", stdin=json.dumps({"requests": [b.request(id="a")]}))
    assert json.loads(book.stdout)["results"][0]["price"] == b.price().model_dump()
    ladder = run(
        "scenarios", "-", "--spot=-0.1,0", "--vol=0,0.01", "--csv", stdin=json.dumps(b.request())
    )
    assert float(list(csv.DictReader(io.StringIO(ladder.stdout)))[2]["price"]) == pytest.approx(
        b.price().value
    )
    assert "-10%" in run("scenarios", "-", stdin=json.dumps(b.request())).stdout


def test_doctor():
    shown = run("doctor")
    assert (shown.exit_code, "FAILED" in shown.stdout, "against the formula" in shown.stdout) == (
        0,
        False,
        True,
    )


def test_a_shown_error_is_never_rounded_down():
    assert figure(5.120941, 0.000811) == "5.12094 ± 0.00082"


def test_ids_survive_an_ascii_locale():
    book = json.dumps({"requests": [b.request(id="Zoë")]}).encode()
    command = [sys.executable, "-m", "volkern_service", "batch", "-", "--csv"]
    shown = subprocess.check_output(
        command, input=book, env=os.environ | {"PYTHONIOENCODING": "ascii"}
    )
    assert "Zoë" in shown.decode()


def test_a_deeply_nested_base_is_refused(tmp_path):
    deep = '{"model":' * 700 + "1" + "}" * 700
    (tmp_path / "base.json").write_text(deep)
    shown = run("batch", "-", "--base", tmp_path / "base.json", stdin=f"[{deep}]")
    assert (shown.exit_code, "model.type: is required" in shown.stderr) == (2, True)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_standard_output_is_a_fault_like_any_other():
    command = [sys.executable, "-m", "volkern_service", "price", EXAMPLES / "european_put.json"]
    with Path("/dev/full").open("w") as full:
        ended = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert ended.returncode == 2
    assert ended.stderr == "The output cannot be written: No space left on device.\n"


def test_compare_takes_early_exercise():
    request = b.request(b.vanilla(exercise=2), method=b.paths(paths=4096, steps=4), tolerance=1)
    shown = run("compare", "-", "--scheme", "qe", "--json", stdin=json.dumps(request))
    [row] = json.loads(shown.stdout)["rows"]
    assert abs(row["bias"]) < row["noise"] < 1

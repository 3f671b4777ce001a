import functools
import io
import re
from datetime import date

import openpyxl
import pytest

import volkern
from tests import builders as b
from tests.servers import ROOT

TEXT = (ROOT / "examples/chain.csv").read_text()
HEADER, *ROWS = [line.split(",") for line in TEXT.splitlines()[3:]]
TITLE = "\n".join(TEXT.splitlines()[:3]) + "\n"


@functools.cache
def fit(content, **options):
    raw = content.encode() if isinstance(content, str) else content
    return b.ENGINE.calibrate(raw, starts=1, **options)


def csv(rows, title=TITLE):
    return title + "\n".join(",".join(row) for row in rows)


def dated(layout):
    return re.sub(r"\d{4}-\d\d-\d\d", lambda m: date.fromisoformat(m[0]).strftime(layout), TEXT)


def workbook():
    book, out = openpyxl.Workbook(), io.BytesIO()
    for line in TEXT.splitlines()[:4]:
        book.active.append(line.split(","))
    for expiry, *numbers in ROWS:
        book.active.append([date.fromisoformat(expiry), *map(float, numbers)])
    book.save(out)
    return out.getvalue()


def one_option_a_row():
    rows = [
        [right, row[1], row[0], *row[place : place + 2], "100", "2026-03-13"]
        for row in ROWS
        for right, place in (("P", 4), ("call", 2))
    ]
    return csv([["CP", "K", "expirationDate", "BID", "ASK", "underlying", "quote_date"], *rows], "")


FORMS = {
    "semicolons and decimal commas": TEXT.replace(",", ";").replace(".", ","),
    "tabs in UTF-16": TEXT.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "capitals and empty rows": TEXT.upper().replace("\n", "\n,,,\n"),
    "day first": dated("%d/%m/%Y"),
    "month first": dated("%m/%d/%y"),
    "named months": dated("%d-%b-%Y"),
    "stamped on a Sunday": TEXT.replace("Date: 2026-03-13", "Date: 2026-03-15"),
    "rows reversed": csv([HEADER, *ROWS[::-1]]),
    "one option a row": one_option_a_row(),
    "xlsx": workbook(),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_files_result(form):
    found, clean = fit(FORMS[form]), fit(TEXT)
    assert (found.model, found.market, found.quotes) == (clean.model, clean.market, clean.quotes)


def test_parity_gives_the_rate_the_forwards_and_a_missing_spot():
    found = fit(csv([HEADER, *ROWS], ""), date="2026-03-13")
    assert found.market["rate"] == pytest.approx(0.04, abs=1e-3)
    assert found.market["spot"] == pytest.approx(100, abs=0.02)
    assert {"spot", "rate"} <= {notice.code for notice in found.inferred}


def test_a_spot_that_the_forwards_belie_is_warned_of():
    assert not fit(TEXT).warnings
    assert [warning.code for warning in fit(TEXT, spot=103).warnings] == ["forwards_far_from_spot"]


def test_every_quote_is_used_or_counted_by_reason():
    rows = [list(row) for row in ROWS]
    rows[30][4:], rows[42][4:] = ("3.0", "2.0"), ("9.0", "9.1")
    found, clean = fit(csv([HEADER, *rows, rows[20]])).quotes, fit(TEXT).quotes
    added = {k: n - clean.dropped.get(k, 0) for k, n in found.dropped.items()}
    assert {k: n for k, n in added.items() if n} == {"crossed": 1, "arbitrage": 1, "duplicate": 2}
    assert found.used + sum(found.dropped.values()) == 2 * (len(ROWS) + 1)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (csv([HEADER, *ROWS], ""), "`date="),
        (TEXT.replace("Strike", "Niveau"), "`columns="),
        ("days,strike,iv\n" + "".join(f"30,{k},0.2\n" for k in range(90, 110)), "`spot`"),
        ("Date: 01/02/2026,Spot: 100\nexpiry,strike,iv\n03/04/2026,100,0.2", "`date_order="),
        (TEXT.replace("Last: 100.00", "Last: 1000"), "`spot`"),
        (re.sub(r",(90|100),", ",n1nety,", TEXT), r"line \d+, column Strike"),
        ("days,strike,iv\n" + "30,100,0.2\n" * 500_000, "rows"),
        ("", "file"),
        (csv([row[:5] for row in (HEADER, *ROWS)]), '"put_ask": "HEADER"'),
    ],
    ids=range(9),
)
def test_what_is_missing_or_ambiguous_is_named(content, words):
    with pytest.raises(volkern.RequestError, match=words):
        fit(content)

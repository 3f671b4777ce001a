"""One chain of known vols, in the layouts that vendors use. Each is read rightly, or refused with a
flag that settles it."""
# ruff: noqa: E501

import io
import json
import math
import random
from datetime import date
from statistics import NormalDist
from typing import NamedTuple

import openpyxl
import pytest

import volkern
from tests import builders as b

SPOT, RATE, TODAY = 500, 0.04, date(2026, 3, 13)
EXPIRIES = date(2026, 4, 17), date(2026, 6, 19), date(2026, 12, 18)
STRIKES = 450, 475, 500, 525, 550, 575
FIXED = {"kappa": 2, "theta": 0.05, "sigma": 0.5, "rho": -0.5}  # only the reading is on trial
KNOWN = {"spot": SPOT, "date": "2026-03-13", "rate": RATE}


def smile(strike):
    return 0.25 - 0.2 * math.log(strike / SPOT)


class Option(NamedTuple):
    expiry: date
    strike: int
    right: str

    @property
    def days(self):
        return (self.expiry - TODAY).days

    @property
    def vol(self):
        return smile(self.strike)

    @property
    def mid(self):
        side, width = 1 if self.right == "C" else -1, self.vol * math.sqrt(self.days / 365)
        strike = self.strike * math.exp(-RATE * self.days / 365)
        d, cdf = math.log(SPOT / strike) / width + width / 2, NormalDist().cdf
        return side * (SPOT * cdf(side * d) - strike * cdf(side * (d - width)))

    def spread(self, scale=1):
        return f"{(self.mid - 0.02) * scale:.8f},{(self.mid + 0.02) * scale:.8f}"

    @property
    def put(self):
        return self._replace(right="P")


ALL = [Option(e, k, right) for e in EXPIRIES for k in STRIKES for right in "CP"]
CALLS, PUTS, JUNE = ALL[::2], ALL[1::2], [o for o in ALL if o.expiry.month == 6]
TITLE = "Date: 2026-03-13,Spot: 500\n"


def table(header, row, options=ALL):
    return header + "\n" + "".join(row(o) + "\n" for o in options)


def plain(options=ALL):
    return table("Expiry,Strike,Type,Bid,Ask", lambda o: f"{o.expiry},{o.strike},{o.right},{o.spread()}", options)  # fmt: skip


def workbook(sheets):
    book, out = openpyxl.Workbook(write_only=True), io.BytesIO()
    for name, text in sheets.items():
        sheet = book.create_sheet(name)
        for line in text.splitlines():
            sheet.append([float(c) if c.replace(".", "").isdigit() else c for c in line.split(",")])
    book.save(out)
    return out.getvalue()


def matrix(corner, labels, value=lambda o: 100 * o.vol):
    rows = ([e, *(value(Option(e, k, "C")) for k in STRIKES)] for e in EXPIRIES)
    return "\n".join(",".join(map(str, row)) for row in ([corner, *labels], *rows))


def record(o):
    return {"strike": o.strike, "bid": o.mid - 0.02, "ask": o.mid + 0.02}


def stale(o):
    return o.mid * random.Random(str(o)).uniform(0.7, 1.3)


def fit(content, **options):
    raw = content.encode() if isinstance(content, str) else content
    return b.ENGINE.calibrate(raw, starts=1, fixed=FIXED, exercise="european", **options)


def assert_read(found, expiries=3):
    assert found.market["spot"] == pytest.approx(SPOT, rel=5e-3)
    assert found.market["valuation_date"] == "2026-03-13"
    assert found.quotes.used >= 5 * expiries == 5 * found.details["expiries"]
    for quote in found.residuals:
        assert quote.market_vol == pytest.approx(smile(quote.strike), abs=1e-3)


# fmt: off
NO_EXPIRY = table("Strike,Type,Bid,Ask", lambda o: f"{o.strike},{o.right},{o.spread()}", JUNE)
SCALED = table("date,exdate,cp_flag,strike_price,best_bid,best_offer", lambda o: f"20260313,{o.expiry:%Y%m%d},{o.right},{1000 * o.strike},{o.spread()}")
TWO_NAMES = table("Ticker,Expiry,Strike,Type,Bid,Ask", lambda o: f"GOOG,{o.expiry},{o.strike},{o.right},{o.spread()}\nGOOGL,{o.expiry},{o.strike},{o.right},{o.spread(1.02)}")
TWO_DAYS = table("Date,Expiry,Strike,Type,Bid,Ask", lambda o: f"2026-03-12,{o.expiry},{o.strike},{o.right},{o.spread(1.05)}\n2026-03-13,{o.expiry},{o.strike},{o.right},{o.spread()}")
STALE = table("Expiry,Strike,Type,Last,Implied Vol", lambda o: f"{o.expiry},{o.strike},{o.right},{stale(o)},{100 * o.vol}")
TWO_VOLS = table("Days,Strike,IV,impVol", lambda o: f"{o.days},{o.strike},{o.vol + 0.02},{o.vol}", CALLS)
IN_COINS = table("Expiry,Strike,Type,Bid,Ask", lambda o: f"{o.expiry},{o.strike},{o.right},{o.spread(1 / SPOT)}", [o for o in ALL if (o.strike > SPOT) == (o.right == "C")])
PERCENTS = [f"{k / 5:g}" for k in STRIKES]

READ = {
    "calls alone": (table("Strike,Bid,Ask,Expiry", lambda o: f"{o.strike},{o.spread()},{o.days}", CALLS), KNOWN),
    "puts alone": (table("Strike,Price,Expiry", lambda o: f"{o.strike},{o.mid},{o.expiry}", PUTS), KNOWN),
    "one right kept": (plain(), KNOWN | {"right": "put"}),
    "rights after strikes": (TITLE + table("Expiry,Strike,Premium,Last", lambda o: f"{o.expiry},{o.strike}.00{o.right},{o.mid * 1000},{o.mid}"), {}),
    "rights under a strange header": (TITLE + plain().replace("Type", "Art"), {}),
    "blocks of calls and puts": (TITLE + "".join(f"{name}\n" + table("Expiry,Strike,Bid,Ask", lambda o: f"{o.expiry},{o.strike},{o.spread()}", side) for name, side in (("Puts", PUTS), ("Calls", CALLS))), {}),
    "a block for each expiry": (TITLE + "".join(f"{e:%d %b %y}\n" + table("Bid,Ask,Strike,Bid,Ask", lambda o: f"{o.spread()},{o.strike},{o.put.spread()}", [o for o in CALLS if o.expiry == e]) for e in EXPIRIES), {}),
    "saved after midnight": ("Quotes for XYZ on 3/14/26 00:30:11\nLAST,Net\n500.00,+1.00\n" + "".join(f"{e:%d %b %y}  ({(e - TODAY).days})  100\n" + table("Bid,Ask,Exp,Strike,Bid,Ask", lambda o: f"{o.spread()},{o.expiry:%d %b %y},{o.strike},{o.put.spread()}", [o for o in CALLS if o.expiry == e]) for e in EXPIRIES), {}),
    "puts on the left": (TITLE + table("Expiry,Bid,Ask,Strike,Bid.1,Ask.1", lambda o: f"{o.expiry},{o.put.spread()},{o.strike},{o.spread()}", CALLS), {}),
    "sides over the header": (TITLE + table(",,Put,Put,Call,Call\nExpiry,Strike,Bid,Ask,Bid,Ask", lambda o: f"{o.expiry},{o.strike},{o.put.spread()},{o.spread()}", CALLS), {}),
    "sides under the header": (TITLE + table("Expiry,Strike,Bid,,Ask,\n,,Call,Put,Call,Put", lambda o: f"{o.expiry},{o.strike},{o.mid - 0.02},{o.put.mid - 0.02},{o.mid + 0.02},{o.put.mid + 0.02}", CALLS), {}),
    "a named header that comes twice": (TITLE + table("Expiry,Kauf,Verkauf,Strike,Kauf,Verkauf", lambda o: f"{o.expiry},{o.spread()},{o.strike},{o.put.spread()}", CALLS), {"columns": {"bid": "Kauf", "ask": "Verkauf"}}),
    "merged expiry cells": (TITLE + table("Expiry,Strike,Type,Bid,Ask", lambda o: f"{o.expiry if o[1:] == (450, 'C') else ''},{o.strike},{o.right},{o.spread()}"), {}),
    "thousandths beside a spot": (SCALED, {"spot": SPOT}),
    "a mark and a settlement": (TITLE + table("symbol,settlement_price,close,mark_price", lambda o: f"XYZ{o.expiry:%y%m%d}{o.right}{o.strike * 1000:08},{o.mid * 1.1},{o.mid * 0.9},{o.mid}"), {}),
    "no bids after hours": (TITLE + table("Expiry,Strike,Type,Bid,Ask,Last", lambda o: f"{o.expiry},{o.strike},{o.right},0,0,{o.mid}"), {}),
    "bid and ask vols": (TITLE + table("Expiry,Strike,Bid IV,Ask IV", lambda o: f"{o.expiry},{o.strike},{o.vol - 0.01},{o.vol + 0.01}", CALLS), {}),
    "a ticker under Underlying": (table("Underlying,Current Price,Expiry,Strike,Type,Bid,Ask", lambda o: f"XYZ,500,{o.expiry},{o.strike},{o.right},{o.spread()}"), {"date": "2026-03-13"}),
    "two snapshots": (TWO_DAYS.replace("2026-03-12", "2026-03-13 10:00").replace("2026-03-13,", "2026-03-13 16:00,"), {}),
    "a coin's own rate": (table("instrument_name,bid_price,ask_price,underlying_price,interest_rate,timestamp", lambda o: f"ETH-{o.expiry:%d%b%y}-{o.strike}-{o.right},{o.spread(1 / SPOT)},{SPOT * math.exp(RATE * o.days / 365)},0,1773388800000"), {}),
    "a name for each series": (TITLE + table("Name,Expiry,Strike,Type,Bid,Ask", lambda o: f"XYZ {o.expiry:%b %y},{o.expiry},{o.strike},{o.right},{o.spread()}"), {}),
    "symbols named as the strike": (TITLE + table("Code,Bid,Ask", lambda o: f".XYZ{o.expiry:%y%m%d}{o.right}{o.strike},{o.spread()}"), {"columns": {"strike": "Code"}}),
    "one vol between two sides": (table("Expiry,Bid,Ask,Sigma,Strike,Bid,Ask", lambda o: f"{o.expiry},9,9,{o.vol},{o.strike},9,9", CALLS), KNOWN | {"columns": {"vol": "Sigma"}}),
    "a matrix under two titles": ("Spot,500,1.5\nImplied vol,Strike\n" + matrix("", STRIKES), {"date": "2026-03-13"}),
    "a matrix with no corner": (TITLE + table(",30,90,360", lambda o: f"{o.strike},{o.vol},{o.vol},{o.vol}", CALLS[:6]), {}),
    "named sides": (TITLE + table("Expiry,Strike,A,B,Bid,Ask", lambda o: f"{o.expiry},{o.strike},{o.mid},{o.put.mid},1,2", CALLS), {"columns": {"call_price": "A", "put_price": "B"}}),
    "one of two bids named": (TITLE + table("Expiry,Bid,Ask,Strike,Bid,Ask", lambda o: f"{o.expiry},{o.spread()},{o.strike},{o.put.spread()}", CALLS), {"columns": {"put_bid": "Bid"}}),
    "a percent sign in some cells": (TITLE + table("Days,Strike,IV", lambda o: f"{o.days},{o.strike},{100 * o.vol}{'%' * (o.strike == 450)}", CALLS), {}),
    "a matrix of calls' vols": (TITLE + matrix("", STRIKES), {"right": "call"}),
    "expiries listed in a title": (TITLE + "Expiries: 2026-04-17 and later\n" + table("Days,Strike,Type,Bid,Ask", lambda o: f"{o.days},{o.strike},{o.right},{o.spread()}"), {}),
    "a matrix of strikes": (TITLE + matrix("", STRIKES), {}),
    "a matrix in percent": (TITLE + matrix("Expiry", [f"{p}%".replace("100%", "ATM") for p in PERCENTS]), {}),
    "a matrix of bare percents": (workbook({"Vols": TITLE + matrix("Expiry", PERCENTS)}), {}),
    "a matrix with expiries across": (TITLE + table("Strike,1M,3M,1Y", lambda o: f"{o.strike},{o.vol},{o.vol},{o.vol}", CALLS[:6]), {}),
    "a matrix with days across": (TITLE + table("Strike/Days,30,60,90", lambda o: f"{o.strike},{o.vol},{o.vol},{o.vol}", CALLS[:6]), {}),
    "a sheet for each right": (workbook({"About": "An export", **{name: TITLE + table("Expiry,Strike,Bid,Ask", lambda o: f"{o.expiry},{o.strike},{o.spread()}", side) for name, side in (("Calls", CALLS), ("Puts", PUTS))}}), {}),
    "a sheet for each expiry": (workbook({str(e): TITLE + table("Strike,Type,Bid,Ask", lambda o: f"{o.strike},{o.right},{o.spread()}", [o for o in ALL if o.expiry == e]) for e in EXPIRIES}), {}),
    "a sheet for each day": (workbook({"Thursday": TITLE.replace("13", "12") + plain(), "Friday": TITLE + plain()}), {"sheet": "friday"}),
    "a JSON list": (json.dumps([record(o) | {"expiration": str(o.expiry), "type": o.right} for o in ALL]), KNOWN),
    "JSON lines": ("\n".join(json.dumps(record(o) | {"dte": o.days, "type": o.right}) for o in ALL), KNOWN),
    "JSON columns": (json.dumps({"dte": [o.days for o in CALLS], "strike": [o.strike for o in CALLS], "iv": [o.vol for o in CALLS]}), KNOWN),
    "JSON keyed by expiry": ({"spot": SPOT, "date": "2026-03-13", "chain": {str(e): {name: [record(o) for o in side if o.expiry == e] for name, side in (("calls", CALLS), ("puts", PUTS))} for e in EXPIRIES}}, {}),
    "JSON with nested sides": ({"records": {"timestamp": "13-Mar-2026 15:30:00", "data": [{"expiryDate": f"{o.expiry:%d-%b-%Y}", "strikePrice": o.strike, "CE": record(o), "PE": record(o.put)} for o in CALLS]}}, {}),
}
SYMBOLS = [
    "O:XYZ{e:%y%m%d}{r}00{k}000", "XYZ   {e:%y%m%d}{r}00{k}000", ".XYZ{e:%y%m%d}{r}{k}", "XYZ_{e:%m%d%y}{r}{k}",
    "XYZ-{e:%d%b%y}-{k}-{r}", "XYZ-USD-{e:%y%m%d}-{k}-{r}", "XYZ US {e:%m/%d/%y} {r}{k} Equity", "XYZ {e:%m/%d/%Y} {k}.00 {r}",
    "XYZ {e:%d%b%y} {k} {r}", "XYZ {e:%b %d %Y} {k} {r}", "{e:%y %b} {k}.00 (XYZ{e:%y%d}{m}{k}-E)", "{e:%y %b} {k}.00 (XYZ {m}T-E)",
]
ASKED = {
    "one expiry": (NO_EXPIRY, {"spot": SPOT}, ["`expiry=", "`date="], {"expiry": "2026-06-19", "date": "2026-03-13"}),
    "thousandths": (SCALED, {}, ["strike_scale=0.001"], {"strike_scale": 0.001}),
    "two underlyings": (TITLE + TWO_NAMES, {}, ["GOOG, GOOGL", 'underlying="GOOG"'], {"underlying": "goog"}),
    "two underlyings under a strange header": (table("Of,Expiry,Strike,Type,Bid,Ask", lambda o: f"A,{o.expiry},{o.strike},{o.right},{o.spread()}\nB,{o.expiry},{2 * o.strike},{o.right},{o.spread(2)}"), {"date": "2026-03-13"}, ['{"underlying":'], {"columns": {"underlying": "Of"}, "underlying": "A"}),
    "a named bid with no ask": (table("Expiry,Strike,Type,Buy,Sell,Last", lambda o: f"{o.expiry},{o.strike},{o.right},{o.spread()},{o.mid * 1.1}"), KNOWN | {"columns": {"bid": "Buy"}}, ['{"ask":'], {"columns": {"bid": "Buy", "ask": "Sell"}}),
    "two days": (TWO_DAYS, {}, ['date="2026-03-13"'], {"date": "2026-03-13"}),
    "stale prices": (STALE, KNOWN, ['columns={"vol": "Implied Vol"}'], {"columns": {"vol": "Implied Vol"}}),
    "two vols": (TWO_VOLS, KNOWN, ["IV and impVol", '{"vol":'], {"columns": {"vol": "impVol"}}),
    "prices in coins": (IN_COINS, KNOWN, ['price_unit="underlying"'], {"price_unit": "underlying"}),
    "the wrong right": (plain(PUTS).replace("Type,", "").replace("P,", ""), KNOWN | {"right": "call"}, ["`right`"], {"right": "put"}),
    "bids under Ask": (plain().replace("Bid,Ask", "Ask,Bid"), KNOWN, ['{"bid":'], {"columns": {"bid": "Ask", "ask": "Bid"}}),
    "a matrix of prices": (matrix("", STRIKES, lambda o: o.mid), KNOWN, ['right="call"'], {"right": "call"}),
    "strikes in percent": (table("Days,Strike,IV", lambda o: f"{o.days},{o.strike / 5},{o.vol}", CALLS), KNOWN, ["strike_scale=5"], {"strike_scale": 5}),
    "three strange headers": (plain().replace("Expiry,Strike,Type,Bid,Ask", "Until,Level,Type,Bid,Sell"), KNOWN, ['{"strike":', '{"expiry":', '{"ask":'], {"columns": {"strike": "Level", "expiry": "Until", "ask": "Sell"}}),
}
REFUSED = {
    "vols by delta": (matrix("Expiry", ["10DP", "25DP", "ATM", "25DC", "10DC", "5DC"]), KNOWN, "delta"),
    "prices for 100 shares": (table("Expiry,Strike,Type,Bid,Ask", lambda o: f"{o.expiry},{o.strike},{o.right},{o.spread(100)}"), KNOWN, "parity"),
    "calls and puts unmarked": (table("Expiry,Strike,Bid,Ask", lambda o: f"{o.expiry},{o.strike},{o.spread()}"), KNOWN, '"right": "HEADER"'),
    "expiries taken as one": (plain().replace("Expiry", "Until"), KNOWN | {"expiry": "2026-06-19"}, '"expiry": "HEADER"'),
    "days given as years": (NO_EXPIRY, {"expiry": 98, "spot": SPOT, "rate": 0}, "`expiry`"),
    "vols as bids and asks": (table("Expiry,Strike,Bid,Ask", lambda o: f"{o.expiry},{o.strike},{100 * o.vol - 0.2},{100 * o.vol + 0.2}", CALLS), KNOWN, '"vol": "HEADER"'),
    "two matrices": ("Bids\nExpiry,90%,100%,110%\n1M,25,22,20\n3M,24,22,21\nAsks\nExpiry,90%,100%,110%\n1M,26,23,21\n3M,25,23,22\n", KNOWN, "one matrix"),
    "an unknown sheet": (workbook({"Friday": plain()}), {"sheet": "Monday"}, "Friday"),
    "a right beside two sides": (READ["puts on the left"][0], {"columns": {"right": "Bid.1"}}, "columns"),
}
# fmt: on


@pytest.mark.parametrize("layout", READ)
def test_a_layout_gives_the_vols_that_it_was_made_from(layout):
    content, options = READ[layout]
    assert_read(fit(content, **options))


@pytest.mark.parametrize("form", SYMBOLS)
def test_a_symbol_gives_the_expiry_the_right_and_the_strike(form):
    def row(o):
        letter = chr(ord("A" if o.right == "C" else "M") + o.expiry.month - 1)
        return f"{form.format(e=o.expiry, r=o.right, k=o.strike, m=letter)},{o.spread()}"

    assert_read(fit(TITLE + table("Description,Bid,Ask", row)))


@pytest.mark.parametrize("layout", ASKED)
def test_the_field_that_a_refusal_names_settles_it(layout):
    content, options, words, given = ASKED[layout]
    with pytest.raises(volkern.RequestError) as refused:
        fit(content, **options)
    assert [word for word in words if word not in str(refused.value)] == []
    assert "--" not in str(refused.value)
    assert_read(fit(content, **options | given), 1 if "expiry" in given else 3)


@pytest.mark.parametrize("layout", REFUSED)
def test_what_cannot_be_read_is_refused_by_its_cause(layout):
    content, options, words = REFUSED[layout]
    with pytest.raises(volkern.RequestError, match=words):
        fit(content, **options)


def test_an_expiry_in_the_title_is_not_the_date():
    assert_read(fit("Expiry date: 19-Jun-2026\nAs of 13-Mar-2026,Spot: 500\n" + NO_EXPIRY), 1)


def test_an_expiry_keeps_its_own_quotes():
    found = fit(TITLE + plain(), expiry="2026-06-19")
    assert_read(found, 1)
    assert found.quotes.dropped["other_expiry"] == 24


def test_the_first_of_several_sheets_is_named():
    found = fit(
        workbook({"Friday": TITLE + plain(), "Monday": TITLE.replace("13", "16") + plain()})
    )
    assert_read(found)
    assert "from Friday. `sheet` chooses another: Monday" in str(found)


def test_sheets_that_may_be_two_underlyings_are_not_joined():
    found = fit(workbook({"AAA": TITLE + plain(ALL[:24]), "BBB": TITLE + plain(ALL[24:])}))
    assert_read(found, 2)


def test_a_bad_cell_and_a_total_are_counted():
    text = plain().replace("2026-06-19,450,C", "2026-06-19,4S0,C")
    text = text.replace(Option(EXPIRIES[0], 575, "P").spread(), "#REF!,80")
    found = fit(TITLE + text + "Total,18450,,1234.5,1240.1\n")
    assert_read(found)
    assert (found.quotes.dropped["bad_cell"], found.quotes.dropped["total"]) == (2, 1)
    assert 'line 15, Strike, "4S0"' in str(found)

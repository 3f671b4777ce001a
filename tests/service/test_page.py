"""The web page, in the system's Chromium. SCREENSHOTS=FOLDER keeps a picture of each view."""

import json
import os
import shutil
import subprocess
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect, sync_playwright

from tests import builders as b
from tests import servers

pytestmark = pytest.mark.slow

MARKUP = "<img src=x onerror=alert(1)>"
CLIPBOARD = ["clipboard-read", "clipboard-write"]
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    found = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
    if not (found or os.environ.get("CI")):
        pytest.skip("install Chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found)


@pytest.fixture
def page(browser):
    faults, size = [], {"width": 1280, "height": 860}
    with browser.new_context(viewport=size, permissions=CLIPBOARD) as context:
        own = context.new_page()
        own.on("pageerror", lambda error: faults.append(error))
        own.on("request", lambda sent: "//127.0.0.1:" in sent.url or faults.append(sent.url))
        yield own
    assert faults == []


def click(page, name):
    page.get_by_role("button", name=name, exact=True).last.click()


def picture(page, name):
    if folder := os.environ.get("SCREENSHOTS"):
        page.screenshot(path=f"{folder}/{name}.png")


def shown_price(page):
    return [float(cell) for cell in page.locator("#result tr").nth(1).inner_text().split()[1:]]


def test_it_prices_what_is_typed_and_keeps_it_in_the_url(page, server):
    page.goto(f"{server}/#{urlencode({'request': json.dumps(b.request(b.american()))})}")
    expect(page.locator("#result table")).to_be_visible()
    page.get_by_label("strike", exact=True).fill("105")
    expect(page.locator("#status")).to_contain_text("inputs have changed")
    page.get_by_label("greeks", exact=True).fill("delta, vega")
    page.keyboard.press("Enter")
    expect(page.locator("#result")).to_contain_text("vega")
    page.reload()
    value, error = shown_price(page)
    assert abs(value - b.price(b.american(strike=105), tolerance=1e-3).value) < error < 0.011
    picture(page, "price")


def test_a_fault_stands_beside_its_field(page, server):
    page.goto(server)
    rho = page.get_by_label("rho", exact=True)
    rho.fill("1.5")
    click(page, "Price")
    expect(rho).to_have_accessible_description("should be less than or equal to 1, not 1.5.")
    expect(rho).to_be_focused()
    picture(page, "fault")
    rho.fill(MARKUP)
    click(page, "Against spot")
    expect(page.locator("#model .error")).to_contain_text(MARKUP)


@pytest.mark.parametrize(("view", "plots"), [("Boundary", 1), ("Against spot", 4), ("Paths", 2)])
def test_each_view_draws_and_fits_a_phone(page, server, view, plots):
    page.goto(server)
    click(page, view)
    expect(page.locator(".plot .scatterlayer")).to_have_count(plots)
    assert page.locator(".scatterlayer .trace").count() >= 4
    picture(page, view)
    page.set_viewport_size({"width": 360, "height": 740})
    servers.until(lambda: page.evaluate("document.documentElement.scrollWidth") <= 360, 10)
    picture(page, f"phone {view}")


@pytest.mark.parametrize(("expiry", "ex_date"), [(1, 0.2), ("2027-01-02", "2026-03-16")])
def test_a_boundary_crowds_toward_expiry_and_has_its_dividends(page, server, expiry, ex_date):
    market = b.market(valuation_date="2026-01-02", dividends=[{"time": ex_date, "cash": 1}])
    request = b.request(b.american(expiry=expiry), b.black_scholes(), market)
    page.goto(f"{server}/#{urlencode({'view': 'boundary', 'request': json.dumps(request)})}")
    expect(page.locator(".plot .scatterlayer")).to_have_count(1)
    times = page.evaluate("document.querySelector('.plot').data[0].x")
    assert (times[0], times[-1]) == (0, 1) and pytest.approx(0.2) in times
    assert sum(time > 0.9 for time in times) > 10
    click(page, "Cash flows")
    expect(page.locator("#status")).to_contain_text("Choose a preset")


def test_every_preset_prices(page, server):
    page.goto(server)
    presets = page.get_by_label("Preset")
    expect(page.locator("#result table")).to_be_visible()
    for index in range(1, presets.locator("option").count() - 1):
        presets.select_option(index=index)
        value, error = shown_price(page)
        assert abs(value) > 5 * error
        expect(page.locator(".warning")).to_have_count(0)


def test_a_job_converges_through_a_reload_and_is_cancelled(page, server):
    page.goto(f"{server}/#{urlencode({'view': 'job', 'id': MARKUP})}")
    expect(page.locator("#result")).to_contain_text(f"Job {MARKUP}")
    expect(page.locator("#problem")).to_contain_text("no such job")
    page.get_by_label("Preset").select_option("A long job: 100 million paths")
    page.get_by_label("paths", exact=True).fill("2e9")
    click(page, "Start a job")
    expect(page.locator("#state")).to_contain_text("±")
    page.reload()
    servers.until(lambda: page.evaluate("document.querySelector('.plot')?.data[0]?.x.length > 9"))
    picture(page, "job")
    click(page, "Cancel")
    expect(page.locator("#state")).to_have_text("cancelled")


def test_a_chain_is_fitted_and_priced_from(page, server):
    page.goto(f"{server}/#view=fit")
    text = (servers.ROOT / "examples/chain.csv").read_bytes().replace(b"Date: 2026-03-13,", b"")
    file = {"name": f"{MARKUP}.csv", "mimeType": "text/csv", "buffer": text}
    page.get_by_label("Drop an option chain").set_input_files(file)
    date = page.get_by_label("date", exact=True)
    expect(date).to_have_attribute("aria-invalid", "true")
    expect(page.locator("#problem")).to_contain_text("give date YYYY-MM-DD")
    date.fill("2026-03-13")
    click(page, "Fit")
    expect(page.locator("#result")).to_contain_text("show. exercise sets it")
    expect(page.locator("#result")).to_contain_text(f"{MARKUP}.csv: 0.06 vol points")
    expect(page.locator("#result")).to_contain_text("dropped: zero bid")
    picture(page, "fit")
    click(page, "Price from this fit")
    expect(page.locator("#result")).to_contain_text("gamma")
    assert float(page.get_by_label("sigma", exact=True).input_value()) == pytest.approx(0.62, 0.01)


def test_a_local_vol_is_shown_with_the_spreads_and_priced_from(page, server):
    page.goto(f"{server}/#view=fit")
    page.get_by_label("model", exact=True).last.select_option("local_vol")
    page.get_by_label("Drop an option chain").set_input_files(servers.ROOT / "examples/chain.csv")
    expect(page.locator(".plot .scatterlayer")).to_have_count(2)
    smiles, surface = page.evaluate("[...document.querySelectorAll('.plot')].map((p) => p.data)")
    assert len(surface) == len(smiles) / 2 > 2
    for model, market in zip(smiles[::2], smiles[1::2], strict=True):
        bars = market["error_y"]
        rows = zip(model["y"], market["y"], bars["arrayminus"], bars["array"], strict=True)
        assert all(mid - down < fitted < mid + up for fitted, mid, down, up in rows)
    picture(page, "local vol")
    click(page, "Price from this fit")
    expect(page.locator("#result")).to_contain_text("gamma")
    value, error = shown_price(page)
    assert error < 0.01 * value
    picture(page, "local vol price")


def test_a_leverage_function_is_shown_and_priced_from(page, server):
    page.goto(f"{server}/#view=fit")
    page.get_by_label("model", exact=True).last.select_option("slv")
    page.get_by_label("Drop an option chain").set_input_files(servers.ROOT / "examples/chain.csv")
    expect(page.locator("#result")).to_contain_text("Fresh paths miss")
    expect(page.locator(".plot .scatterlayer")).to_have_count(2)
    picture(page, "slv")
    click(page, "Price from this fit")
    expect(page.locator("#result")).to_contain_text("gamma")
    value, error = shown_price(page)
    assert error < 0.01 * value


def test_a_script_is_edited_and_its_cash_flows_are_drawn(page, server):
    page.goto(server)
    page.locator("#preset").select_option("Script: reverse convertible")
    editor = page.get_by_label("statements of event 1")
    expect(editor).to_have_value("pay(coupon)")
    editor.fill("pay(cupon)")
    page.locator("#run").click()
    expect(page.locator("#inputs .error")).to_contain_text('Did you mean "coupon"?')
    editor.fill("pay(3 * coupon)")
    click(page, "Cash flows")
    expect(page.locator(".plot .barlayer")).to_have_count(1)
    [bars] = page.evaluate("document.querySelector('.plot').data")
    assert bars["y"][:3] == pytest.approx([6, 6, 6], abs=0.01)
    picture(page, "script")


def test_a_saved_fit_follows_the_spot(page, server):
    saved = servers.ROOT / "tests/calibration/fit_format_1.json"
    page.goto(f"{server}/#view=fit")
    page.get_by_label("Drop an option chain").set_input_files(saved)
    click(page, "Price from this fit")
    at_100, _ = shown_price(page)
    for name in ("spot", "strike"):
        page.get_by_role("textbox", name=name, exact=True).fill("200")
    page.keyboard.press("Enter")
    expect(page.locator("#status")).to_be_empty()
    assert shown_price(page)[0] == pytest.approx(2 * at_100, 0.005)


def test_it_asks_for_a_key_and_its_snippets_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("VOLKERN_API_KEY", "secret")
    with servers.thread(tmp_path, api_keys=["secret"]) as http:
        page.goto(str(http.base_url))
        for key, why in (("wrong", "needs a key"), ("secret", "was refused")):
            expect(page.get_by_role("dialog")).to_contain_text(why)
            page.get_by_label("API key").fill(key)
            page.keyboard.press("Enter")
        value, error = shown_price(page)
        click(page, "Copy as curl")
        command = servers.until(lambda: page.evaluate("navigator.clipboard.readText()"), 10)
        answer = json.loads(subprocess.check_output(command, shell=True))
        assert answer["price"]["value"] == pytest.approx(value, abs=error)
        click(page, "Copy as Python")
        exec(page.locator("#snippet").inner_text(), {})
    assert str(value) in capsys.readouterr().out
    assert "secret" not in command + page.url


def test_a_book_shows_its_totals_and_a_heat_map_of_vega(page, server, tmp_path):
    page.goto(f"{server}/#view=book")
    expect(page.locator("#result .plot .hm")).to_have_count(1)
    expect(page.locator("#result")).to_contain_text("crash")
    picture(page, "book")
    fit = b.ENGINE.calibrate(servers.ROOT / "examples/chain.csv")
    (tmp_path / "IDX.json").write_text(fit.model_dump_json())
    page.get_by_label("Saved fits").set_input_files(tmp_path / "IDX.json")
    expect(page.locator("#fitted")).to_contain_text("IDX")
    trades = [{"id": MARKUP, "on": "IDX", "contract": b.vanilla()}]
    page.get_by_label("The book, as").fill(json.dumps({"trades": trades}))
    click(page, "Find the risks")
    expect(page.locator("#result")).to_contain_text(MARKUP)
    expect(page.locator("#result")).to_contain_text(
        str(b.price(b.vanilla(), fit.model, fit.market))[:8]
    )

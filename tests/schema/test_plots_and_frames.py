"""Answers draw and tabulate themselves, through a package that the schema loads only then."""

import subprocess
import sys

import pytest

import volkern_schema as schema
from tests import builders as b
from tests.servers import ROOT

CHAIN = ROOT / "examples/chain.csv"


def test_the_schema_alone_loads_no_plotting_or_table_code():
    code = "import sys, volkern_schema; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "volkern_schema" in loaded
    assert not loaded & {"volkern_io", "matplotlib", "pandas"}


def test_a_boundary_is_drawn_with_a_line_for_each_variance():
    boundary = b.answer(b.vanilla(exercise=4), boundary={"variances": [0.02, 0.06]}).boundary
    [axes] = boundary.plot().axes
    drawn = [list(bars.lines[0].get_ydata()) for bars in axes.containers]
    assert drawn == [list(spots) for spots in zip(*boundary.spots, strict=True)]


def test_a_fit_has_a_smile_for_each_expiry_and_a_row_for_each_quote():
    fit = b.ENGINE.calibrate(CHAIN, starts=1)
    assert len(fit.plot().axes) == fit.details["expiries"]
    assert list(fit.to_frame()["model_vol"]) == [quote.model_vol for quote in fit.residuals]


@pytest.mark.parametrize(
    ("module", "method", "extra"),
    [("matplotlib.figure", "plot", "`plot`"), ("pandas", "to_frame", "`pandas`")],
)
def test_a_missing_extra_is_named(monkeypatch, module, method, extra):
    fit = b.ENGINE.calibrate(CHAIN, starts=1)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(schema.VolkernError, match=extra):
        getattr(fit, method)()


def test_a_long_answer_prints_its_first_rows_and_tables_and_says_so():
    times, spots = [i / 12 for i in range(12)], list(range(50, 150))
    asked = {"times": times, "variances": [0.04], "spots": spots}
    answer = b.answer(b.vanilla(exercise="american"), surface=asked, tolerance=0.1)
    lines = str(answer).splitlines()
    assert lines[1].split() == ["price", *str(answer.price).split(" ± ")]
    assert sum(line.startswith("...") for line in lines) == 9
    assert "3 more tables" in lines
    assert answer._repr_html_().count("<table>") == 10

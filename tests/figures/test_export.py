import json
import math
import re
import struct
from pathlib import Path

import pandas as pd
import plotly.graph_objects as go
import pypdf
import pytest
from browser import find_chromium

import qubolab as ql
from qubolab import figures
from qubolab.figures import theme

needs_chromium = pytest.mark.skipif(not find_chromium(), reason="there is no Chromium to draw with")
AWKWARD = "=<b>$x$</b>"


@pytest.fixture
def figure():
    table = pd.DataFrame(
        {"solver": ["anneal"] * 2 + [AWKWARD] * 2, "time (s)": [1, 2] * 2, "gap (%)": [3, 0, 2, -1]}
    )
    return figures.lines(table, "time (s)", "gap (%)", "solver")


@needs_chromium
@pytest.mark.parametrize(("width", "inches"), [("single", 3.375), ("double", 7)])
def test_pdf_is_vector_at_its_printed_size(figure, tmp_path, width, inches):
    page = pypdf.PdfReader(ql.export(figure, tmp_path / "new" / "fig.pdf", width)[0]).pages[0]
    sizes = []

    def measure(text, matrix, text_matrix, font, size):
        sizes.extend(
            [abs(size * math.hypot(*matrix[:2]) * math.hypot(*text_matrix[:2]))]
            * bool(text.strip())
        )

    text = page.extract_text(visitor_text=measure)
    assert float(page.mediabox.width) / 72 == pytest.approx(inches, abs=0.02)
    assert "time (s)" in text
    assert AWKWARD in text
    assert 8 <= min(sizes) <= max(sizes) <= 9
    assert not page.images


@needs_chromium
def test_svg_and_png(tmp_path):
    figure = go.Figure(go.Scattergl(x=[1, 2], y=[3, 4], name="mine"))
    assert "<image" not in ql.export(figure, tmp_path / "fig.svg")[0].read_text()
    picture, data, _ = ql.export(figure, tmp_path / "fig.PNG")
    assert struct.unpack(">I", picture.read_bytes()[16:20])[0] == 3.375 * 600
    assert data.read_text() == "series,x,y\nmine,1,3\nmine,2,4\n"


def test_without_chrome_the_data_and_html_are_still_written(figure, tmp_path, monkeypatch):
    monkeypatch.setenv("BROWSER_PATH", str(tmp_path / "no-browser"))
    with pytest.warns(UserWarning, match="install either browser"):
        page, data, account = ql.export(figure, tmp_path / "fig.pdf")
    assert page.suffix == ".html"
    assert not re.search(r"<script[^>]*\ssrc=", page.read_text()[:2000])
    assert '"showSendToCloud": false' in page.read_text()
    assert data.read_text().splitlines()[-1] == f"'{AWKWARD},2,-1"
    assert json.loads(account.read_text())["versions"]["qubolab"] == ql.__version__


def test_the_account_keeps_the_keys_of_format_version_1(figure, tmp_path):
    frozen = json.loads((Path(__file__).parents[1] / "fixtures" / "figure-v1.json").read_text())
    (tmp_path / "fig.json").write_text(json.dumps(frozen))
    written = json.loads(ql.export(figure, tmp_path / "fig.html")[2].read_text())
    assert written.keys() >= frozen.keys()


def test_a_users_own_file_is_not_overwritten(figure, tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(FileExistsError, match=r"results\.csv"):
        ql.export(figure, tmp_path / "results.pdf")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_without_chrome_only_an_earlier_exports_page_is_replaced(figure, tmp_path, monkeypatch):
    monkeypatch.setenv("BROWSER_PATH", str(tmp_path / "no-browser"))
    for _ in range(2):
        with pytest.warns(UserWarning, match="install either browser"):
            page = ql.export(figure, tmp_path / "fig.pdf")[0]
    page.write_text("mine")
    with pytest.raises(FileExistsError, match=r"fig\.html"):
        ql.export(figure, tmp_path / "fig.pdf")
    assert page.read_text() == "mine"


def test_every_solver_has_a_fixed_marker_of_its_own():
    names = list(ql.list_solvers().index)
    styles = theme.styles(names)
    assert len({style.marker for style in styles.values()}) == len(names)
    assert all(theme.styles(["other", name])[name] == styles[name] for name in names)

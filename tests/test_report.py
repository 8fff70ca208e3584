"""Names stay text wherever a result is shown."""

import base64
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import pandas as pd
import pytest
from problems import simulate

import bayes_posi as bp

NAMES = ['"><script>x</script>', r"cost $\oops$ &amp;", "=1+1", "年齢\x1b[2J", "a;@b"]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.sources += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def result():
    X, y = simulate(60, 5)
    frame = pd.DataFrame(X, columns=NAMES)
    return bp.calibrated(bp.lasso(frame, y + 3 * X.sum(axis=1), lam=0.1))


SHOWN = [name.replace("\x1b", r"\x1b") for name in NAMES]


def test_the_report_is_whole_self_contained_and_inert(result, tmp_path):
    result.report(tmp_path / "page.html", title="<b>Trial</b>")
    page = Page((tmp_path / "page.html").read_text(encoding="utf-8"))
    assert not page.tags & {"script", "b", "link"}
    for expected in (*SHOWN, "<b>Trial</b>", "r_hat", "λ = 0.1", "60 observations", "Min, S."):
        assert expected in page.text
    assert f"{result.summary()['upper'].iloc[0]:.4g}" in page.text
    forest, region = (
        "".join(ElementTree.fromstring(base64.b64decode(data)).itertext())
        for data in (source.removeprefix("data:image/svg+xml;base64,") for source in page.sources)
    )
    assert all(name in forest for name in SHOWN)
    assert "hpd region" in region
    cited = re.findall(r"\w+(?= et al\.,| and \w+, \d|, \d{4})", page.text.split("References")[0])
    assert all(name in page.text.split("References")[1] for name in cited)


def test_notebooks_terminals_and_spreadsheets_show_names_as_text(result, tmp_path):
    for shown in (result, result.diagnose(), bp.compare(result)):
        page = Page(shown._repr_html_())
        assert "script" not in page.tags
        assert all(name in page.text and name in str(shown) for name in SHOWN)
    result.to_csv(tmp_path / "table.csv")
    names = pd.read_csv(tmp_path / "table.csv")["feature"]
    assert list(names) == [*NAMES[:2], "'=1+1", NAMES[3], "a;'@b"]
    result.save(tmp_path / "fit.nc")
    assert list(bp.load(tmp_path / "fit.nc").summary().index) == NAMES


@pytest.mark.filterwarnings("ignore::bayes_posi.ConvergenceWarning")
def test_a_report_says_what_is_wrong_or_absent(tmp_path):
    X, y = simulate(60, 5)
    for result, expected in [
        (bp.naive(bp.lasso(X, y, lam=9)), "Nothing was selected"),
        (bp.naive(bp.lasso(X[:, 0], X[:, 0] + y, lam=0.01)), "takes two features"),
        (bp.calibrated(bp.lasso(X, y, lam=0.1), plugins=4), "Do not trust"),
    ]:
        result.report(tmp_path / "page.html")
        assert expected in (tmp_path / "page.html").read_text(encoding="utf-8")

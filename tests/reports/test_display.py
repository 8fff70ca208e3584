"""Names in any script in plots, and progress that suits a log."""

import io
import sys

import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from matplotlib.figure import Figure

from bayes_posi._support import progress
from bayes_posi.reports.plots import forest_plot

NAME = "\u5242\u91cf"


def labels():
    """Drawing fails the test if matplotlib warns of a missing character."""
    ax = forest_plot([NAME, "age"], {NAME: [[1, 1], [0, 0], [2, 2]]}, False, Figure().subplots())
    ax.figure.savefig(io.BytesIO(), format="png")
    return [label.get_text() for label in ax.get_yticklabels()]


@pytest.fixture
def installed(monkeypatch):
    """The system's fonts: none, until a test adds one."""
    paths, manager = [], font_manager.fontManager
    monkeypatch.setattr(manager, "ttflist", [f for f in manager.ttflist if "mpl-data" in f.fname])
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: paths)
    return paths


def test_a_font_that_has_the_characters_is_found(installed, tmp_path):
    font, glyphs = FontBuilder(1000), [".notdef", "a", "b"]
    font.setupGlyphOrder(glyphs)
    font.setupCharacterMap(dict(zip(map(ord, NAME), "ab", strict=True)))
    font.setupGlyf({glyph: TTGlyphPen(None).glyph() for glyph in glyphs})
    font.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 0)))
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": "Two Characters", "styleName": "Regular"})
    font.setupOS2()
    font.setupPost()
    font.save(tmp_path / "font.ttf")
    installed.append(str(tmp_path / "font.ttf"))
    assert labels() == [NAME, "age"]


def test_without_such_a_font_there_is_one_note_and_no_box(installed):
    with pytest.warns(UserWarning, match="No installed font") as caught:
        assert labels() == [r"\u5242\u91cf", "age"]
    assert len(caught) == 1


@pytest.mark.parametrize("terminal", [True, False])
def test_a_log_gets_whole_lines_and_a_terminal_a_bar(terminal, monkeypatch):
    class Stream(io.StringIO):
        def isatty(self):
            return terminal

    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", Stream())
    with progress.progress_bar("Sampling", 4, True) as bar:
        bar.update(2)
        bar.refresh()
        bar.clear()
    written = sys.stderr.getvalue()
    assert "\rSampling:  50%" in written if terminal else written == "Sampling: 0%\n"

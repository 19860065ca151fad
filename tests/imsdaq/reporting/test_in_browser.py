"""All four kinds of report in real Chromium, with markup wherever a user can put a name."""

import base64
import io
from pathlib import Path

import matplotlib
import pytest
from fontTools.ttLib import TTFont

import imsdaq
from benchmarks.benches import quick_pair
from tests.browser import MARKUP

ODD = "_$x^$ \\a\x07 離子"  # what matplotlib would drop, parse, refuse in XML or lack a glyph for
PRINTED_WIDTH_PX = 654  # A4 less its margins
# Faces that come with matplotlib, and by how much their digits and their letters are widened.
FONTS = [
    ("DejaVuSans", 1, 1),
    ("DejaVuSerif-Bold", 1, 1),
    ("DejaVuSansMono", 1, 1),
    ("STIXGeneral", 1, 1),
    ("DejaVuSans", 0.6, 0.6),
    ("DejaVuSans-Bold", 2, 2),
    ("DejaVuSans-Bold", 1, 1.4),
]


def force_font(page, face, digits, letters):
    font, file = TTFont(Path(matplotlib.get_data_path(), "fonts", "ttf", f"{face}.ttf")), io.BytesIO()
    alphabet = {glyph for code, glyph in font.getBestCmap().items() if chr(code).isalpha()}
    for glyph, (advance, bearing) in font["hmtx"].metrics.items():
        font["hmtx"][glyph] = round(advance * (letters if glyph in alphabet else digits)), bearing
    font.save(file)
    page.evaluate(
        """async data => {
            document.fonts.clear();
            document.fonts.add(await new FontFace("forced", Uint8Array.from(atob(data), c => c.charCodeAt(0))).load());
        }""",
        base64.b64encode(file.getvalue()).decode(),
    )
    page.add_style_tag(content="* { font-family: forced !important; }")


def rename_ions(values):
    names = {"T4A": MARKUP, "T5A": ODD}
    runs = values.get("runs", [])
    for row in (*values.get("calibrants", ()), *values.get("ions", ()), *(ion for run in runs for ion in run["ions"])):
        row["ion"] = names.get(row["ion"], row["ion"])
    values.update(name=MARKUP, warnings=[f"`imsdaq {MARKUP}` {MARKUP}"])


def rename_instruments(values):
    values.update(bench_name=MARKUP, bench_lines=MARKUP, stopped=MARKUP)
    values["identities"]["meter"]["model"] = values["checks"][0]["subject"] = MARKUP


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("markup")
    bench = {"name": MARKUP, "instruments.supply.model": MARKUP}
    method = {"mixture": "T5A, T12A", "supply_voltages": ["7 kV", "10 kV"]}
    files = quick_pair(folder, bench, method, ("bench_manual.toml", "two_gate.toml"))
    return imsdaq.run(*files, folder / "a&b $1$ {{x}}.h5", simulate=True).path


@pytest.mark.filterwarnings("error::UserWarning")
def test_names_stay_text_nothing_is_fetched_and_all_fits_the_paper(browser, page_of, run, saved, subtests):
    files = [saved("calibration-tims-v1.json", rename_ions), saved("campaign-v1.json", rename_ions)]
    page = page_of([run, *files, saved("validation-v1.json", rename_instruments)])
    tab = browser(page.result.path)
    assert not tab.ran_markup and not tab.errors
    assert [url for url in tab.requests if not url.startswith("data:")] == [page.result.path.as_uri()]
    assert tab.page.locator("script, svg, p b:not(.banner b), img:not(figure > img)").count() == 0
    articles = tab.page.locator("article").all_inner_texts()
    assert len(articles) == 4 and all(text.startswith("SIMULATED") and MARKUP in text for text in articles)
    assert run.name in tab.page.title() and f"set by the operator ({MARKUP})" in articles[0]
    assert any({"<img src…", " _$x^$ \\a…"} <= set(words) for words in page.figures)
    widths = tab.page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) == len(page.figures) == 10 and min(widths) > 600

    tab.page.emulate_media(media="print")
    tab.page.set_viewport_size({"width": PRINTED_WIDTH_PX, "height": 900})
    assert tab.page.evaluate("document.documentElement.scrollWidth") <= PRINTED_WIDTH_PX
    parts = tab.page.evaluate(
        """[...document.querySelectorAll("figure, tr, header")]
        .map(each => [getComputedStyle(each).breakInside, each.offsetHeight])"""
    )
    assert all(breaking == "avoid" and height_px < 900 for breaking, height_px in parts)
    assert tab.page.pdf(format="A4").startswith(b"%PDF")
    for font in FONTS:
        with subtests.test(font=font):
            force_font(tab.page, *font)
            assert tab.page.evaluate("document.documentElement.scrollWidth") <= PRINTED_WIDTH_PX
            cut_or_spilling = """[...document.querySelectorAll(".table, th, td, dt, dd")]
            .filter(each => each.scrollWidth > each.clientWidth).map(each => each.innerText)"""
            assert tab.page.evaluate(cut_or_spilling) == []

"""The browser fixture can see what the tests of pages rely on it to see."""

from tests.browser import MARKUP


def test_markup_that_is_not_escaped_runs_and_is_noticed(browser, tmp_path):
    page = tmp_path / "careless.html"
    page.write_text(f"<p>{MARKUP}</p><script>undefined.x</script>", encoding="utf-8")
    tab = browser(page)
    assert tab.ran_markup and tab.errors and MARKUP not in tab.text
    assert tab.requests == [page.as_uri(), (tmp_path / "x").as_uri()]

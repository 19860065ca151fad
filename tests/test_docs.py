"""The manual's examples run, its links lead somewhere, and its settings page is current."""

import re
import runpy
import shutil

import pytest

import imsdaq
from tests.paths import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def test_the_python_examples_run(tmp_path, monkeypatch, subtests):
    imsdaq.init(tmp_path / "fresh")
    imsdaq.demo(tmp_path / "fresh" / "demo")
    for page in (page for page in PAGES if blocks(page, "python")):
        with subtests.test(page=page.name):
            monkeypatch.chdir(shutil.copytree(tmp_path / "fresh", tmp_path / page.stem))
            exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {"__name__": "__main__"})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_command_and_option_in_an_example_exists(cli, page):
    code = re.findall(r"(?s)```.*?```|`[^`]+`", page.read_text(encoding="utf-8"))
    text = "\n".join(code).replace("\\\n", " ")
    for command, rest in re.findall(r"(?m)(?:^|`)imsdaq (calibrate [a-z-]+|[a-z]+)([^`#\n]*)", text):
        outcome = cli(*command.split(), "--help")
        assert outcome.code == 0, command
        assert [option for option in re.findall(r"--[a-z0-9-]+", rest) if option not in outcome.out] == [], command


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def test_the_settings_page_is_what_the_models_say():
    written = runpy.run_path(str(ROOT / "docs" / "settings_page.py"))["page"]()
    assert (ROOT / "docs" / "settings.md").read_text(encoding="utf-8") == written, "run docs/settings_page.py"

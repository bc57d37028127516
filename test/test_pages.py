import importlib
import re
import runpy

import pytest

from ik_node import Status
from support.manual import PAGES, blocks
from support.robots import PROJECT

PUBLIC_MODULES = ("ik_node", "ik_node.client", "ik_node.collision", "ik_node.planning")


def test_the_parameter_tables_are_current():
    generator = runpy.run_path(str(PROJECT / "docs/parameters.py"))
    for page in generator["PAGES"]:
        assert page.read_text() == generator["updated"](page), "run `make docs`"
    text = "".join(page.read_text() for page in generator["PAGES"])
    assert set(re.findall(r"<!-- parameters:(\w+)", text)) == set(generator["tables"]())


def test_the_reference_has_every_public_name():
    modules = map(importlib.import_module, PUBLIC_MODULES)
    public = [f"{module.__name__}.{name}" for module in modules for name in module.__all__]
    text = "".join(page.read_text() for page in PROJECT.glob("docs/reference/*.md"))
    assert sorted(re.findall(r"^::: (.*)", text, re.M)) == sorted(public)


def test_every_picture_is_shown_and_is_small():
    text = "".join(page.read_text() for page in PAGES)
    for picture in PROJECT.glob("docs/images/*"):
        assert f"images/{picture.name})" in text
        assert picture.stat().st_size < 150_000, picture.name


def test_the_readmes_example_runs(monkeypatch):
    monkeypatch.chdir(PROJECT)
    names = {}
    exec(blocks(PROJECT / "README.md", "python")[1], names)
    assert names["solution"].success


def test_the_readmes_client_is_the_one_that_the_clients_tests_run():
    pages = PROJECT / "README.md", PROJECT / "docs/client.md"
    assert blocks(pages[0], "python")[0] == blocks(pages[1], "python")[0]


def test_troubleshooting_covers_every_status():
    page = (PROJECT / "docs/troubleshooting.md").read_text()
    assert [
        s for s in Status if s is not Status.UNSET and f"{s.value} `{s.name}`" not in page
    ] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]

import re
import runpy

import pytest

from ik_node import Status
from support.manual import PAGES, blocks
from support.robots import PROJECT


def test_the_parameter_tables_are_current():
    generator = runpy.run_path(str(PROJECT / "docs/parameters.py"))
    assert generator["PAGE"].read_text() == generator["updated_page"](), "run `make docs`"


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

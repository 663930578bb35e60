"""The manual's links work as plain Markdown, and the README leads to every page."""

import re

import pytest
from docs.manual import PAGES, ROOT


def prose_of(page):
    return re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.M | re.S)


def links_of(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", prose_of(page)):
        if "://" not in target:
            yield (page.parent / target).resolve() if target else page, anchor


def anchors_of(page):
    """The names that a code host gives to the headings."""
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    for target, anchor in links_of(page):
        assert target.exists(), target
        assert not anchor or anchor in anchors_of(target), (target.name, anchor)


def test_the_readme_leads_to_every_page():
    reached = {target for target, _ in links_of(ROOT / "README.md")}
    assert set(ROOT.glob("docs/**/*.md")) - reached == {ROOT / "docs/index.md"}

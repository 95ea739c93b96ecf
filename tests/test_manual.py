"""The manual's links lead somewhere, and its API reference is current."""

import re

from scripts.api_reference import api_page
from scripts.update_docs import DOCS, PAGES

README = DOCS.parent / "README.md"


def prose_of(page):
    return re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.DOTALL | re.MULTILINE)


def links_of(page):
    """The file and the anchor of each link within the project."""
    without_code = re.sub(r"`[^`\n]*`", "", prose_of(page))
    for target in re.findall(r"\]\(([^)\s]+)\)", without_code):
        if "://" not in target:
            path, _, anchor = target.partition("#")
            yield (page.parent / path).resolve() if path else page, anchor


def anchors_of(page):
    """As GitHub makes them from headings."""
    headings = re.findall(r"^#+ (.+)", prose_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_to_a_file_and_a_heading():
    links = [(page.name, *link) for page in (README, *PAGES) for link in links_of(page)]
    dead = [
        f"{source}: {file.name}#{anchor}"
        for source, file, anchor in links
        if not file.exists() or (anchor and anchor not in anchors_of(file))
    ]
    assert links and dead == []


def test_the_readme_lists_every_page():
    linked = {file for file, _ in links_of(README)}
    assert [page.name for page in PAGES if page not in linked] == []


def test_the_api_reference_is_current():
    page = (DOCS / "reference/api.md").read_text("utf-8")
    assert page == api_page(), "run python -m scripts.update_docs"

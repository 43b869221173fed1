"""The console's files as they are served. These need no browser."""

import httpx
import pytest


@pytest.fixture
def files(console_service):
    with httpx.Client(base_url=console_service.url, timeout=120) as client:
        yield client


def test_the_page_may_load_nothing_from_elsewhere_nor_be_framed(files):
    policy = files.get("/").headers["content-security-policy"]
    rules = dict(rule.split(" ", 1) for rule in policy.split("; "))
    assert rules["default-src"] == rules["frame-ancestors"] == "'none'"
    assert {sources for name, sources in rules.items() if name.endswith("-src")} == {
        "'none'",
        "'self'",
    }


def test_an_unchanged_file_is_not_sent_again(files):
    first = files.get("/console/uplot.js")
    assert first.headers["content-type"].startswith("text/javascript")
    again = files.get("/console/uplot.js", headers={"if-none-match": first.headers["etag"]})
    assert again.status_code == 304


@pytest.mark.parametrize("name", ["__init__.py", "%2e%2e/settings.py", "pages"])
def test_nothing_but_the_console_s_files_is_served(files, name):
    assert files.get(f"/console/{name}").status_code == 404

import pytest

from support.console import Browser, Site


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("site")) as site:
        yield site


@pytest.fixture(scope="module")
def browser():
    with Browser() as browser:
        yield browser


@pytest.fixture
def visit(site, browser):
    """Open a path as a user. The test fails if the page logs an error that it does not clear."""
    pages = []

    def visit(path, token=None, **options):
        pages.append(browser.open(site.url, path, token, **options))
        return pages[-1]

    yield visit
    errors = [error for page in pages for error in page.errors]
    for page in pages:
        page.context.close()
    assert errors == []

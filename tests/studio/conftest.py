import pytest


@pytest.fixture(scope="module")
def browser():
    # The server's tests also run at the lowest versions, where Playwright is not installed.
    from browser import chromium

    with chromium() as running:
        yield running

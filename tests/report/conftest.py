from datetime import UTC, datetime

import pytest

import pymeasure_omega as omega
from tests.support.browser import Tab, chromium


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def tab(browser):
    opened = Tab(browser)
    yield opened
    opened.page.close()


@pytest.fixture
def store():
    """The default database, which the commands find by themselves."""
    with omega.Store() as opened:
        yield opened


@pytest.fixture
def add_run(store):
    """Stores phase samples, one second apart, as a finished run."""

    def add(name, phase, tau0=1, **provenance):
        run = store.create_run(name, tau0, start=datetime(2026, 3, 2, 8, tzinfo=UTC), **provenance)
        run.append(omega.accumulate(phase, tau0=tau0, block_size=1))
        run.finish()
        return run

    return add

"""Fixtures: a real PostgreSQL of the tests' own, and an empty database of each kind."""

import pytest

from tests.support.postgres import Postgres, missing_part


@pytest.fixture(scope="session")
def postgres():
    """The server that the session shares. A test that stops it starts it again."""
    if missing := missing_part():
        pytest.skip(f"needs {missing}")
    with Postgres() as server:
        yield server


@pytest.fixture
def postgres_url(postgres, tmp_path, monkeypatch):
    monkeypatch.setenv("OMEGA_SPOOL", str(tmp_path / "spool"))
    postgres.start()
    return postgres.new_database()


@pytest.fixture(params=["sqlite", "postgresql"])
def database(request, tmp_path):
    """The location of a database that has no tables yet."""
    if request.param == "sqlite":
        return str(tmp_path / "lab.db")
    return request.getfixturevalue("postgres_url")

"""Brokers and databases for all tests. Each test gets its own, on a loopback port of its own."""

import logging
import os
import uuid
from collections.abc import Iterator

import psycopg
import pytest

from bus.embedded import EmbeddedBroker
from bus.local import LocalBroker
from bus.mosquitto import MosquittoBroker, find_mosquitto
from plant_sim.faults.postgres import LocalPostgres, find_postgres
from tests.ports import own_port


@pytest.fixture(scope="session", autouse=True)
def _no_settings_from_outside() -> Iterator[None]:
    """A developer's own broker and login must not reach the commands under test."""
    names = "BROKER PREFIX USERNAME PASSWORD PASSWORD_FILE CA_FILE CERT_FILE KEY_FILE HTTP_TOKEN"
    with pytest.MonkeyPatch.context() as patch:
        for name in names.split():
            patch.delenv(f"BRANCHLINE_{name}", raising=False)
        for name in [name for name in os.environ if name.startswith("PG")]:
            patch.delenv(name)
        yield


@pytest.fixture(autouse=True)
def _logging_as_it_was() -> Iterator[None]:
    """A command that runs inside the test process sets up logging for all that follow."""
    root = logging.getLogger()
    level, handlers = root.level, list(root.handlers)
    yield
    root.setLevel(level)
    root.handlers = handlers


@pytest.fixture
def needs_mosquitto() -> None:
    if find_mosquitto() is None:
        if os.environ.get("CI"):
            pytest.fail("CI must have Mosquitto installed")
        pytest.skip("Mosquitto is not installed")


@pytest.fixture
def mosquitto(needs_mosquitto: None) -> Iterator[MosquittoBroker]:
    with own_port() as port, MosquittoBroker(port=port) as running:
        yield running


@pytest.fixture
def embedded() -> Iterator[EmbeddedBroker]:
    with own_port() as port, EmbeddedBroker(port=port) as running:
        yield running


@pytest.fixture(params=["embedded", "mosquitto"])
def broker(request: pytest.FixtureRequest) -> LocalBroker:
    running: LocalBroker = request.getfixturevalue(request.param)
    return running


@pytest.fixture(scope="session")
def postgres() -> Iterator[LocalPostgres]:
    if find_postgres() is None:
        if os.environ.get("CI"):
            pytest.fail("CI must have PostgreSQL installed")
        pytest.skip("PostgreSQL is not installed")
    with own_port() as port, LocalPostgres(port=port) as running:
        # Tests kill processes and never the machine, so a busy disk need not use up a lease.
        with psycopg.connect(running.url, autocommit=True) as connection:
            connection.execute("ALTER SYSTEM SET fsync = off")
            connection.execute("SELECT pg_reload_conf()")
        yield running


@pytest.fixture
def database(postgres: LocalPostgres) -> str:
    """The URL of an empty schema, with a password. It is made much faster than a database."""
    postgres.start()
    return postgres.new_schema(f"test_{uuid.uuid4().hex}")


@pytest.fixture(autouse=True)
def _own_policies(monkeypatch):
    """What a test registers is forgotten after it."""
    monkeypatch.setattr("pta_mpc.policies.registry._registered", {})

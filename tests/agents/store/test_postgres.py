import os
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress

import psycopg
import pytest

from agents.store.address import read_address
from agents.store.migrations import FORMAT_VERSION, STEPS
from agents.store.postgres import PAGE, PostgresStore
from agents.store.postgres_session import HOST, LOCK_KEY
from agents.store.records import LoginRefused, StoreAway, StoreError
from plant_sim.faults.postgres import LocalPgBouncer, LocalPostgres, find_pgbouncer
from tests.agents.store.test_migrations import double, rename
from tests.bus.ears import PATIENCE
from tests.ports import own_port

LONG = 2 * PATIENCE
"""A lease that no test can sit out."""


@pytest.fixture
def candidate(database):
    with ExitStack() as stack:
        yield lambda lease=LONG, shard=0, url=database: stack.enter_context(
            closing(PostgresStore(read_address(url), "plant", shard, lease))
        )


@pytest.fixture(scope="module")
def replica(postgres):
    """A server in hot standby, as it is until a failover promotes it."""
    with own_port() as port, LocalPostgres(port=port) as server:
        server.stop()
        (server._folder / "data" / "standby.signal").touch()
        server._ready_line = "ready to accept read-only connections"
        server.start()
        yield server


def won(store):
    deadline = time.monotonic() + PATIENCE
    while store.stand() != "won":
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return store


def sql(database, statement):
    with psycopg.connect(database) as connection:
        connection.execute(statement)


def test_records_are_kept_by_kind_oldest_first_and_by_shard(candidate):
    store, other = won(candidate()), won(candidate(shard=1))
    many = {str(-number): bytes([number % 256]) for number in range(2 * PAGE + 500)}
    store.commit({("many", key): body for key, body in many.items()})
    store.commit({("a", "z"): b"1", ("a", "ö\n/'%s"): b"\0", ("a", "gone"): b"3", ("b", "z"): b""})
    other.commit({("a", "gone"): b"its own"})
    store.commit({("a", "z"): b"4", ("a", "gone"): None, ("a", "never"): None})
    store.commit({("many", "0"): None})
    store.close()
    again = won(candidate())
    assert list(again.load("a").items()) == [("z", b"4"), ("ö\n/'%s", b"\0")]
    assert list(again.load("many").items()) == list(many.items())[1:]
    assert (again.fetch("b", "z"), again.fetch("a", "gone"), again.load("c")) == (b"", None, {})
    assert other.load("a") == {"gone": b"its own"}
    assert again.identity == store.identity != other.identity


def test_a_holder_that_renews_keeps_the_state(candidate):
    holder, waiting, outcomes = won(candidate()), candidate(), []
    for _ in range(3):
        holder.renew()
        outcomes.append(waiting.stand())
    assert outcomes == ["unsure", "unsure", "held"]
    assert holder.is_held()


def test_a_silent_holder_gives_up_first_and_can_commit_nothing(candidate, database):
    holder = None
    while not holder:
        with suppress(StoreAway):  # On a busy machine, winning can take longer than this lease allows.
            holder = won(candidate(lease=1.5))
    successor = won(candidate())
    assert not holder.is_held() and successor.term == holder.term + 1
    with pytest.raises(StoreAway):
        holder.commit({("a", "late"): b"1"})
    assert successor.load("a") == {}


def test_the_term_fences_a_holder_whose_session_lives_on(candidate, database):
    holder = won(candidate())
    holder.commit({("a", "kept"): b"1"})
    sql(database, "UPDATE branchline_states SET term = term + 1")
    with pytest.raises(StoreAway, match="taken it over"):
        holder.commit({("a", "kept"): None, ("a", "late"): b"2"})
    assert not holder.is_held()
    assert won(candidate()).load("a") == {"kept": b"1"}


def test_a_commit_that_hangs_is_given_up_and_its_session_is_not_waited_for(candidate, database):
    holder = won(candidate())
    # Only the holder is impatient: its session stays on the server until it is ended.
    holder._lease = 1.5
    with psycopg.connect(database) as blocker:
        blocker.execute("LOCK branchline_records")
        with pytest.raises(StoreAway, match=r"has not answered in 0\.9 s"):
            holder.commit({("a", "x"): b"1"})
        assert not holder.is_held()
        again = candidate()
        assert again.stand(holder.tenure) == "unsure"
        won(again)
    assert again.load("a") == {}


def test_an_older_state_is_converted_once_and_a_newer_refused(candidate, database, monkeypatch):
    with closing(won(candidate())) as store:
        store.commit({("old", "b"): b'{"n": 1}', ("old", "a"): b'{"n": 2}'})
    sql(database, "UPDATE branchline_states SET version = 1")
    monkeypatch.setitem(STEPS, 1, [rename, lambda records: records.load("new")["missing"]])
    with pytest.raises(StoreError, match="unchanged"), closing(candidate()) as store:
        won(store)
    monkeypatch.setitem(STEPS, 1, [rename, double])
    for _ in range(2):
        with closing(won(candidate())) as store:
            assert list(store.load("new").items()) == [("b", b'{"n": 2}'), ("a", b'{"n": 4}')]
    sql(database, f"UPDATE branchline_states SET version = {FORMAT_VERSION + 1}")
    with pytest.raises(StoreError, match="newer release"):
        candidate().stand()


def test_a_changed_record_is_noticed(candidate, database):
    store = won(candidate())
    store.commit({("a", "x"): b"1"})
    sql(database, "UPDATE branchline_records SET body = '2'")
    with pytest.raises(StoreError, match="'x' does not match its checksum"):
        store.load("a")


def test_a_wrong_password_is_a_refusal_that_does_not_quote_it(candidate, postgres):
    with pytest.raises(LoginRefused, match="password authentication failed") as caught:
        candidate(url=postgres.url.replace(postgres.password, "hunter2")).stand()
    assert "hunter2" not in str(caught.value)


def test_a_first_winner_is_not_ousted_before_its_commit_shows(candidate, database):
    won(candidate(shard=1))
    sql(
        database,
        "INSERT INTO branchline_states (plant, shard, identity, version) VALUES ('plant', 0, 'x', 2)",
    )
    with psycopg.connect(database, application_name=HOST) as winner:
        winner.execute(f"SELECT pg_advisory_lock({LOCK_KEY}) FROM branchline_states WHERE shard = 0")
        winner.execute(f"UPDATE branchline_states SET term = 1, lease = {LONG} WHERE shard = 0")
        rival = candidate()
        assert [rival.stand() for _ in range(20)] == ["unsure"] * 20
        assert winner.execute("SELECT 1").fetchone() == (1,)


def test_of_simultaneous_first_starts_one_wins_and_keeps_the_state(candidate):
    def stand(store):
        return any(store.stand() == "won" for _ in range(8))

    with ThreadPoolExecutor(3) as threads:
        for shard in range(10):
            stores = [candidate(shard=shard) for _ in range(3)]
            [winner] = [store for store, wins in zip(stores, threads.map(stand, stores), strict=True) if wins]
            winner.renew()
            assert winner.term == 1
            for store in stores:
                store.close()


def test_a_holder_that_renews_at_the_last_moment_is_spared(candidate):
    holder, rival = won(candidate()), candidate()
    rival.stand()
    rival._seen_since -= 2 * LONG
    rival._check = lambda version: holder.renew()  # This runs between the rival's look and its verdict.
    rival.stand()
    assert [rival.stand() for _ in range(20)].count("won") == 0
    holder.renew()


@pytest.mark.parametrize("attributes", ["", "&target_session_attrs=primary"])
@pytest.mark.parametrize("order", [1, -1])
def test_a_failover_is_waited_for(candidate, replica, order, attributes):
    with own_port() as dead:
        servers = ",".join([f"127.0.0.1:{replica.port}", f"127.0.0.1:{dead}"][::order])
        url = replica.url.replace(f"127.0.0.1:{replica.port}", servers) + f"?sslmode=disable{attributes}"
        with pytest.raises(StoreAway, match=r"read-only|hot standby") as caught:
            candidate(url=url).stand()
        assert not isinstance(caught.value, LoginRefused) and "refused" in str(caught.value)
        with pytest.raises(LoginRefused, match="password authentication failed"):
            candidate(url=url.replace(replica.password, "hunter2")).stand()


@pytest.mark.parametrize(
    ("given", "used"), [("off", "on"), ("local", "on"), ("remote_apply", "remote_apply")]
)
def test_a_commit_waits_for_the_disk_and_for_a_synchronous_replica(candidate, database, given, used):
    store = won(candidate(url=f"{database}%20-csynchronous_commit%3D{given}"))
    assert store._run("SELECT current_setting('synchronous_commit')") == [(used,)]


@pytest.fixture
def pooler(postgres):
    if find_pgbouncer() is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("PgBouncer is not installed")
    postgres.start()
    with psycopg.connect(postgres.url, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {(name := f'test_{uuid.uuid4().hex}')}")
    return lambda *settings: LocalPgBouncer(postgres, name, *settings)


@pytest.mark.parametrize(
    "pool", ["default_pool_size = 1", "server_round_robin = 0", "server_round_robin = 1"]
)
def test_a_pooler_that_shares_sessions_is_named(candidate, pooler, pool):
    with pooler("pool_mode = transaction", pool) as running:
        with psycopg.connect(running.url) as first, psycopg.connect(running.url) as second:
            for client in (first, second)[: 1 if "size" in pool else 2]:
                client.execute("SELECT 1")
        with pytest.raises(StoreError, match="PgBouncer in transaction mode") as caught:
            candidate(url=running.url).stand()
    assert not isinstance(caught.value, StoreAway)


def test_a_pooler_in_session_mode_will_do(candidate, pooler):
    with pooler("pool_mode = session") as running:
        holder = won(candidate(url=running.url))
        holder.commit({("a", "x"): b"1"})
        assert candidate(url=running.url).stand() == "unsure"
        holder.close()
        assert won(candidate(url=running.url)).load("a") == {"x": b"1"}

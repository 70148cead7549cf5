import time
from contextlib import ExitStack, closing, suppress

import psycopg
import pytest

from agents.store.address import read_address
from agents.store.migrations import FORMAT_VERSION, STEPS
from agents.store.postgres import PAGE, PostgresStore
from agents.store.records import LoginRefused, StoreAway, StoreError
from tests.agents.store.test_migrations import double, rename
from tests.bus.ears import PATIENCE

LONG = 2 * PATIENCE
"""A lease that no test can sit out."""


@pytest.fixture
def candidate(database):
    with ExitStack() as stack:
        yield lambda lease=LONG, shard=0, url=database: stack.enter_context(
            closing(PostgresStore(read_address(url), "plant", shard, lease))
        )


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

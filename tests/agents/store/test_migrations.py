import sqlite3
from contextlib import closing

import pytest

from agents.store.migrations import FORMAT_VERSION, STEPS
from agents.store.records import StoreError
from agents.store.sqlite import DATABASE, SqliteStore


@pytest.fixture
def old(tmp_path):
    with closing(SqliteStore(tmp_path)) as store:
        store.commit({("old", "b"): b'{"n": 1}', ("old", "a"): b'{"n": 2}', ("other", "c"): b"{ }"})
    with closing(sqlite3.connect(tmp_path / DATABASE)) as database:
        database.execute("PRAGMA user_version = 1")
    return tmp_path


def version(folder):
    with closing(sqlite3.connect(folder / DATABASE)) as database:
        return database.execute("PRAGMA user_version").fetchone()[0]


def rename(records):
    for key, record in records.load("old").items():
        records.save("old", key, None)
        records.save("new", key, record)


def double(records):
    assert records.load("old") == {}
    for key, record in records.load("new").items():
        records.save("new", key, {"n": 2 * record["n"]})


def test_there_is_a_step_from_every_older_version():
    assert list(STEPS) == list(range(1, FORMAT_VERSION))


def test_conversions_run_once_and_in_order(old, monkeypatch):
    monkeypatch.setitem(STEPS, 1, [rename, double])
    for _ in range(2):
        with closing(SqliteStore(old)) as store:
            assert list(store.load("new").items()) == [("b", b'{"n": 2}'), ("a", b'{"n": 4}')]
            assert (store.load("old"), store.load("other")) == ({}, {"c": b"{ }"})
        assert version(old) == FORMAT_VERSION


def test_a_conversion_that_fails_changes_nothing(old, monkeypatch):
    monkeypatch.setitem(STEPS, 1, [rename, lambda records: records.load("new")["missing"]])
    with pytest.raises(StoreError, match=r"from format version 1 to 2 .*missing.*unchanged"):
        SqliteStore(old)
    assert version(old) == 1
    monkeypatch.setitem(STEPS, 1, [])
    with closing(SqliteStore(old)) as store:
        assert (list(store.load("old")), store.load("new")) == (["b", "a"], {})

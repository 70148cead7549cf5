import os
import shutil
import sqlite3
from contextlib import closing

import pytest

from agents.store.migrations import FORMAT_VERSION
from agents.store.records import MemoryStore, StoreError
from agents.store.sqlite import DATABASE, SqliteStore

RECORDS = {("product", f"p{number}"): b"record %04d " % number * 20 for number in range(200)}


@pytest.fixture
def folder(tmp_path):
    with closing(SqliteStore(tmp_path / "state")) as store:
        store.commit(RECORDS)
    return tmp_path / "state"


def refusal(folder):
    with pytest.raises(StoreError) as caught, closing(SqliteStore(folder)) as store:
        store.load("product")
    assert str(folder) in str(caught.value)
    assert "\n" not in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize("durable", [True, False])
def test_records_are_kept_by_kind_oldest_first(tmp_path, durable):
    with closing(SqliteStore(tmp_path) if durable else MemoryStore()) as store:
        store.commit({("a", "z"): b"1", ("a", "ö\n/"): b"2", ("a", "gone"): b"3", ("b", "z"): b""})
        store.commit({("a", "z"): b"4", ("a", "gone"): None, ("a", "never"): None})
        assert list(store.load("a").items()) == [("z", b"4"), ("ö\n/", b"2")]
        assert (store.fetch("b", "z"), store.fetch("a", "gone"), store.load("c")) == (b"", None, {})


def test_identity_and_records_outlive_the_process(folder, tmp_path):
    identities = []
    for place in (folder, folder, tmp_path / "other"):
        with closing(SqliteStore(place)) as store:
            identities.append(store.identity)
            assert len(store.load("product")) == (len(RECORDS) if place == folder else 0)
    assert identities[0] == identities[1] != identities[2]


def test_a_commit_that_does_not_fit_changes_nothing(folder):
    with closing(SqliteStore(folder)) as store:
        store._db.execute("PRAGMA max_page_count = 1")
        with pytest.raises(StoreError, match="disk is full"):
            store.commit({("product", "p0"): b"changed", ("product", "big"): bytes(1_000_000)})
    with closing(SqliteStore(folder)) as store:
        assert store.load("product") == {key: body for (_, key), body in RECORDS.items()}


def test_a_store_in_use_is_refused(folder, monkeypatch):
    monkeypatch.setattr("agents.store.sqlite.LOCK_WAIT", 0)
    with closing(SqliteStore(folder)):
        assert "in use by another host" in refusal(folder)


@pytest.mark.parametrize("length", [0, 50, 4096, 20_000])
def test_a_truncated_database_is_not_taken_for_a_new_one(folder, length):
    os.truncate(folder / DATABASE, length)
    assert "damaged" in refusal(folder)
    assert "damaged" in refusal(folder)


@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_a_truncated_log_is_not_taken_for_an_older_state(folder, tmp_path, share):
    crashed = tmp_path / "crashed"
    with closing(SqliteStore(folder)) as store:
        for number in range(10):
            store.commit({("product", "p0"): b"%d" % number})
        shutil.copytree(folder, crashed)
    log = crashed / f"{DATABASE}-wal"
    os.truncate(log, int(log.stat().st_size * share))
    if share < 1:
        assert "truncated" in refusal(crashed)
    else:
        with closing(SqliteStore(crashed)) as store:
            assert store.fetch("product", "p0") == b"9"


def test_a_changed_byte_in_a_record_is_noticed(folder):
    file = folder / DATABASE
    file.write_bytes(file.read_bytes().replace(b"record 0100", b"record 0101"))
    assert "'p100' does not match its checksum" in refusal(folder)


def test_a_newer_format_is_refused(folder):
    with closing(sqlite3.connect(folder / DATABASE)) as database:
        database.execute(f"PRAGMA user_version = {FORMAT_VERSION + 1}")
    assert "newer release" in refusal(folder)


def test_a_file_is_not_a_folder(folder):
    assert "name a folder" in refusal(folder / DATABASE)

import json
import sqlite3
import subprocess
import sys
import threading
import zipfile
from contextlib import closing

import pytest
from click.testing import CliRunner

from agents.store.address import read_address
from agents.store.backup import read_state
from agents.store.postgres import PostgresStore
from agents.store.records import StoreError
from agents.store.sqlite import DATABASE, SqliteStore
from branchline.cli import cli
from tests.agents.store.test_postgres import won
from tests.paths import ROOT

RELEASE = ROOT / "tests/promises/releases/0.1.0"
OWNER = {("owner", ""): b'{"plant": "plant", "shard": 0, "shards": 1}'}


def state(*arguments):
    result = CliRunner().invoke(cli, ["state", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def contents(place, **choice):
    with read_state(read_address(place), **choice) as snapshot:
        return (*snapshot[:3], list(snapshot.records))


def opened(place):
    address = read_address(place)
    return closing(
        won(PostgresStore(address, "plant", 0, 60)) if isinstance(place, str) else SqliteStore(place)
    )


@pytest.fixture(params=["folder", "postgres"])
def place(request, tmp_path):
    return tmp_path / "a state?#" if request.param == "folder" else request.getfixturevalue("database")


@pytest.fixture
def released(tmp_path):
    """The folders of two hosts of the first release, which were killed with a full plant."""
    with zipfile.ZipFile(RELEASE / "state-2.zip") as archive:
        archive.extractall(tmp_path / "released")
    return sorted(file.parent for file in (tmp_path / "released").rglob(DATABASE))


def test_show_lists_the_products_and_changes_nothing(released):
    before = [contents(folder) for folder in released]
    shown = [json.loads(state("show", folder, "--json")) for folder in released]
    then = json.loads((RELEASE / "state-2.json").read_text())["products"]
    assert {product["id"]: product["at"] for each in shown for product in each["products"]} == {
        id: status["at"] for id, status in then.items() if status["status"] != "delivered"
    }
    assert [(each["shard"], each["format"]) for each in shown] == [(0, 1), (1, 1)]
    assert shown[0]["products"][0]["id"] in state("show", released[0])
    assert [contents(folder) for folder in released] == before


def test_states_go_through_postgres_and_a_backup_whole(released, database, tmp_path):
    for folder in released:
        state("copy", folder, database)
    with pytest.raises(StoreError, match=r"shard 0 of .*shard 1 of .*choose one"):
        state("show", database)
    for shard, folder in enumerate(released):
        state("backup", database, tmp_path / f"{shard}.backup", "--shard", shard)
        state("restore", tmp_path / f"{shard}.backup", tmp_path / str(shard))
        assert contents(tmp_path / str(shard)) == contents(folder) == contents(database, shard=shard)


def test_a_backup_is_of_one_commit_while_the_host_writes(place, tmp_path):
    done = threading.Event()
    begun = threading.Event()

    def write():
        with opened(place) as store:
            store.commit(OWNER)
            number = 1
            while not done.wait(0.001):
                number += 1
                store.commit({("n", str(key)): b"%d" % number for key in range(1200)})
                begun.set()

    writer = threading.Thread(target=write)
    writer.start()
    try:
        begun.wait()
        seen = set()
        while len(seen) < 4:
            state("backup", place, tmp_path / "backup", "--replace")
            _, _, commits, records = contents(tmp_path / "backup")
            assert [body for kind, _, body in records if kind == "n"] == [b"%d" % commits] * 1200
            seen.add(commits)
    finally:
        done.set()
        writer.join()


def test_nothing_is_replaced_unasked_or_while_in_use(place, tmp_path, monkeypatch):
    monkeypatch.setattr("agents.store.sqlite.LOCK_WAIT", 0)
    backup = tmp_path / "backup"
    with opened(place) as store:
        store.commit(OWNER | {("a", "x"): b"old"})
        state("backup", place, backup)
        store.commit({("a", "x"): b"new", ("a", "y"): b"new"})
        with pytest.raises(StoreError, match="add --replace"):
            state("backup", place, backup)
        for command in (["restore", backup, place, "--replace"], ["copy", place, tmp_path / "copy"]):
            with pytest.raises(StoreError, match="in use"):
                state(*command)
    with pytest.raises(StoreError, match="add --replace"):
        state("restore", backup, place)
    assert len(contents(place)[3]) == 3
    state("restore", backup, place, "--replace")
    with opened(place) as restored:
        assert (restored.identity, restored.load("a")) == (store.identity, {"x": b"old"})


def test_a_damaged_folder_is_kept_aside_and_a_damaged_backup_changes_nothing(place, tmp_path):
    folder, backup = tmp_path / "damaged", tmp_path / "backup"
    with opened(folder) as store:
        store.commit(OWNER | {("a", "x"): b"the record"})
    state("backup", folder, backup)
    (folder / DATABASE).write_bytes(b"junk" * 100)
    state("restore", backup, folder, "--replace")
    assert [file.read_bytes() for file in folder.glob(f"replaced-*/{DATABASE}")] == [b"junk" * 100]
    state("copy", folder, place)
    good = contents(place)
    backup.write_bytes(backup.read_bytes().replace(b"the record", b"the rekord"))
    with pytest.raises(StoreError, match="checksum"):
        state("restore", backup, place, "--replace")
    assert contents(place) == good


def test_a_folder_that_a_host_of_the_first_release_holds_is_in_use(released, monkeypatch):
    monkeypatch.setattr("agents.store.sqlite.LOCK_WAIT", 0)
    with closing(sqlite3.connect(released[0] / DATABASE, isolation_level=None)) as old_host:
        old_host.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT")
        with pytest.raises(StoreError, match="in use"):
            state("restore", released[1], released[0], "--replace")
        with pytest.raises(StoreError, match="in use"):
            SqliteStore(released[0])


def test_what_is_no_state_is_refused_and_not_made_one(tmp_path):
    (tmp_path / "text").write_text("no database " * 100)
    for name, cause in (("missing", "no such file"), (".", "no state.db"), ("text", "not a database")):
        with pytest.raises(StoreError, match=cause):
            state("show", tmp_path / name)
    assert [file.name for file in tmp_path.iterdir()] == ["text"]


@pytest.mark.parametrize("arguments", [["state", "show", "folder"], ["check"]])
def test_a_url_in_the_wrong_place_is_quoted_without_its_password(postgres, arguments):
    ended = subprocess.run(
        [sys.executable, "-m", "branchline", *arguments, postgres.url], capture_output=True, text=True
    )
    assert ended.returncode == 2
    assert "branchline:***@" in ended.stderr and postgres.password not in ended.stderr + ended.stdout

import traceback
from pathlib import Path

import pytest

from agents.store.address import read_address, without_password
from agents.store.records import StoreError

GOOD = [
    "postgresql://ann:hun%40ter2@db:5/plant",
    "postgres://ann@db:5/plant?password=hunter2&sslmode=require",
]
BAD = [
    "postgresql://ann:hun@ter2@db/plant",
    "postgresql://ann:hun/ter2@db/plant",
    "postgresql://ann:hun%ter2@db/plant",
    "postgresql://db?password=hun@ter2",
    "postgresql://db/plant?password=hun&ter2",
    "postgresql:/ann:hunter2@db/plant",
    "postgresql+psycopg://ann:hunter2@db/plant",
    "host=db password=hunter2",
]


@pytest.mark.parametrize("url", GOOD)
def test_a_database_is_named_without_its_password(url):
    database = read_address(url)
    assert str(database) == "postgresql://ann@db:5/plant"
    assert "ter2" not in repr(database) + without_password(url)


@pytest.mark.parametrize("url", BAD)
def test_a_bad_url_is_neither_quoted_nor_taken_for_a_folder(url):
    with pytest.raises(StoreError, match="postgresql://user@host") as caught:
        read_address(url)
    assert "ter2" not in "".join(traceback.format_exception(caught.value)) + without_password(url)
    assert caught.value.__context__ is None


@pytest.mark.parametrize("folder", ["state", "/var/lib/a b", "C:/state", "postgres"])
def test_anything_else_is_a_folder(folder):
    assert read_address(folder) == Path(folder)
    assert without_password(folder) == folder

import os

import pytest

from bus.embedded import EmbeddedBroker
from bus.mosquitto import MosquittoBroker, find_mosquitto


@pytest.fixture
def embedded():
    with EmbeddedBroker() as broker:
        yield broker


@pytest.fixture
def mosquitto():
    if find_mosquitto() is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Mosquitto is not installed")
    with MosquittoBroker() as broker:
        yield broker


@pytest.fixture(params=["embedded", "mosquitto"])
def broker(request):
    return request.getfixturevalue(request.param)

import pytest

from pta_mpc.policies.registry import register_policy


@pytest.fixture
def gentle():
    register_policy("gentle", lambda way: way.price + 20 * way.kappa)

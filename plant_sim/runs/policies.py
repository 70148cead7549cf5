"""Handing the policies that a program has registered to the processes that it starts."""

import pickle
from collections.abc import Collection
from functools import partial

import cloudpickle  # type: ignore[import-untyped]

from pta_mpc.model.errors import InputError
from pta_mpc.policies.registry import register_policy, registered_policies

Packed = dict[str, bytes]


def pack_policies(needed: Collection[str] = ()) -> Packed:
    """Lambdas and a notebook's functions too. One that cannot be packed is an error only if `needed`."""
    packed = {}
    for name, function in registered_policies().items():
        try:
            packed[name] = cloudpickle.dumps(function)
        except Exception as error:
            if name in needed:
                raise InputError(
                    f"the policy {name!r} cannot be sent to another process ({error}); "
                    "use one process, or install it with an entry point"
                ) from None
    return packed


def unpack_policies(packed: Packed) -> None:
    """Only for what this program's parent has packed."""
    for name, data in packed.items():
        try:
            register_policy(name, pickle.loads(data))
        except Exception as error:
            register_policy(name, partial(_cannot_load, error))


def _cannot_load(error: Exception, way: object) -> float:
    raise ImportError(f"another process cannot load it: {error}")

"""The type of `--policy`."""

from typing import Any

import click
from click.shell_completion import CompletionItem

from pta_mpc.model.errors import InputError
from pta_mpc.policies.registry import check_policy, policy_names


class _PolicyName(click.ParamType[str]):
    """Like a choice, but it looks for installed policies only when it must."""

    name = "policy"

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return f"[{'|'.join(policy_names())}]"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        try:
            return check_policy(value).name
        except InputError as error:
            self.fail(str(error), param, ctx)

    def shell_complete(
        self, ctx: click.Context, param: click.Parameter, incomplete: str
    ) -> list[CompletionItem]:
        return [CompletionItem(name) for name in policy_names() if name.startswith(incomplete)]


POLICY = _PolicyName()

"""The mistakes that an entry can hold in its topics, and in the tags that are found on them."""

import re
from itertools import permutations

from agents.gateways.config.commands import Commands
from agents.gateways.config.entry import ONE_TAG_A_MESSAGE, READ_ONLY, Entry
from agents.gateways.config.tags import Address
from pta_mpc.model.errors import Misfit


def check_reads(entry: Entry) -> None:
    """Raise `ValueError` unless every tag that is read has a place of its own."""
    if entry.format == "sparkplug":
        if entry.topic or not re.fullmatch("[^/]+(/[^/]+){1,2}", entry.device or ""):
            raise ValueError("the format sparkplug needs `device: group/node/device`, and no `topic`")
    elif entry.device or not (entry.topic or entry.endpoint):
        raise ValueError(f"the format {entry.format} needs a `topic`, and no `device`")
    if entry.match and entry.format in ("plain", "sparkplug"):
        raise Misfit(("match",), f"the format {entry.format} has no fields to match")
    roles: dict[object, str] = {}
    for role, address in entry.tags().items():
        if address.tag is None and entry.format not in ONE_TAG_A_MESSAGE:
            raise ValueError(f"{role}: the format {entry.format} needs a `tag`")
        if entry.device and address.topic != entry.device:
            raise ValueError(f"{role}: a Sparkplug metric has no topic of its own")
        if not address.topic or re.search("[+#]", address.topic):
            raise ValueError(f"{role}: {address.topic!r} cannot be a topic")
        place = entry.point(address.tag or "") if entry.endpoint else address
        first = roles.setdefault(address.topic if entry.format == "plain" else place, role)
        if first != role and not (first.startswith("sensor") and role.startswith("sensor")):
            raise ValueError(f"{first} and {role} are read from one place; give each a tag or topic")


def check_writes(entry: Entry, commands: Commands) -> None:
    """Raise `Misfit` unless the gateway can write the tags of this channel."""
    if problem := _problem_with(entry, commands):
        raise Misfit(("commands",), problem)


def _problem_with(entry: Entry, commands: Commands) -> str | None:
    addresses = entry.tags()
    format, problem = entry.write_format, None
    topics = [Address.of(tag, commands.topic or "").topic for tag in commands.written]
    if format in READ_ONLY:
        problem = f"{format} cannot write; give `format` for another way to the PLC"
    elif format == "sparkplug":
        problem = commands.topic and "Sparkplug commands take no `topic`"
    elif not commands.topic:
        problem = "give the `topic` to write to"
    elif (format in ONE_TAG_A_MESSAGE) != ("{tag}" in commands.topic):
        need = "needs" if format in ONE_TAG_A_MESSAGE else "takes no"
        problem = f"the format {format} {need} `{{tag}}` in the topic to write to"
    elif re.search("[+#]", "".join(topics)):
        problem = "a tag that is part of a topic cannot hold + or #"
    elif not {address.topic for address in addresses.values()}.isdisjoint(topics):
        problem = "write to another topic than is read, or each write would pass for the PLC's answer"
    elif format == "neuron" and not (commands.node and commands.group):
        problem = "Neuron needs the `node` and `group` to write to"
    read = [tag for role, (_, tag) in addresses.items() if not role.startswith("echo")]
    if both := next((tag for tag in commands.written if tag in read), None):
        problem = f"the tag {both!r} is written, so it cannot also be the PLC's word"
    paths = [tag.removeprefix("$.") + "." for tag in commands.written if format == "json"]
    if outer := next((a for a, b in permutations(paths, 2) if b.startswith(a)), None):
        problem = f"{outer[:-1]!r} cannot be written both as a value and as a path to others"
    return problem

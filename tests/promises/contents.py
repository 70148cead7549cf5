"""What Branchline reads from a release's files. Today it must read all that the release did."""

import json

import branchline
from tests.promises.outside import connection, dashboard, json_from, process, read_json, until


def layouts(release, _broker):
    return {
        path.name: branchline.load_layout(path).model_dump(mode="json")
        for path in sorted(release.glob("*.layout.*"))
    }


def scenario(release, _broker):
    loaded, _ = branchline.load_scenario(release / "scenario.yaml")
    report = branchline.simulate(release / "scenario.yaml")
    assert report.ok, report
    return {
        "file": loaded.model_dump(mode="json", exclude={"layout"}),
        "outcomes": {product.id: product.status for product in report.products},
    }


def gateway_examples(release, _broker):
    """An unknown key is an error, so a file that passes has been read whole."""
    checks = {
        path.name: json_from("check", path, "--layout", release / "paint-shop.layout.yaml", "--json")
        for path in sorted(release.glob("gateways/*"))
    }
    return {name: [found["kind"], found["valid"], found["stations"]] for name, found in checks.items()}


def gateway_formats(release, broker):
    messages = read_json(release / "every-format.messages.json")
    payloads = {topic: json.dumps(body) for topic, body in messages["json"].items()}
    payloads |= {topic: bytes.fromhex(body) for topic, body in messages["hex"].items()}
    files = release / "paint-shop.layout.yaml", "--gateways", release / "every-format.gateways.yaml"
    with connection(broker) as client, process("gateway", *files, "--broker", broker.url, "--json") as watch:

        def publish_until_it_ends():
            for topic, payload in payloads.items():
                client.publish(topic, payload)
            return watch.poll() is not None

        until(publish_until_it_ends)
        assert watch.returncode == 0, watch.log()
        stations = json.loads(watch.log())["stations"]
    return {each["station"]: {"health": each["health"], "values": each["values"]} for each in stations}


def recording(release, _broker):
    with dashboard("replay", release / "recording.jsonl") as http:

        def get(route, **moment):
            return http.get(f"/api/{route}", params=moment).raise_for_status().json()

        return {
            "length": get("frame")["replay_length"],
            "stations": [station["id"] for station in get("layout")["stations"]],
            "events": [
                [each[key] for key in ("time", "kind", "station", "product")] for each in get("events")
            ],
            "midway": {"products": get("products", at=300), "health": get("stations", at=300)},
            "end": {"products": get("products"), "health": get("stations")},
        }


READERS = (layouts, scenario, gateway_examples, gateway_formats, recording)


def losses(then, now, place=""):
    """Where `now` differs from `then`, other than by further keys."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key, value in then.items():
            yield from losses(value, now[key], f"{place}/{key}") if key in now else [f"{place}/{key} is gone"]
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for index, pair in enumerate(zip(then, now, strict=True)):
            yield from losses(*pair, f"{place}/{index}")
    elif then != now:
        yield f"{place} was {then!r}, and is {now!r}"

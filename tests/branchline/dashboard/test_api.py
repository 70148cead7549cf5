import json
import signal
import socket
from urllib.parse import urlsplit

import pytest
from prometheus_client.parser import text_string_to_metric_families

from branchline.examples import CONFIGS
from tests.branchline.dashboard.conftest import PATIENCE, eventually

SHOP, IDLE = CONFIGS / "paint-shop.yaml", CONFIGS / "paint-shop-idle.yaml"
ORDER = {"id": "p1", "start": "q1", "steps": ["q8"]}


def metrics(served):
    families = text_string_to_metric_families(served.http.get("metrics").text)
    return {(each.name, *each.labels.values()): each.value for family in families for each in family.samples}


def test_a_sharded_plant_from_the_broker_alone_and_never_live_when_it_is_not(branchline, mosquitto):
    broker = "--broker", mosquitto.url
    branchline("plant", IDLE, *broker, "--speed", "20")
    first = branchline("run", SHOP, *broker, "--shard", "0/2", "--http", "0", "--log-format", "json")
    second = branchline("run", SHOP, *broker, "--shard", "1/2")
    remote = branchline("dashboard", *broker, "--http", "0").ready().live()
    assert remote.post("orders/submit", **ORDER).status_code == 200
    for served in (remote, first.ready()):
        served.frame_when(lambda frame: frame["delivered"] == 1 and not frame["stale"])
        assert served.get("products", status="delivered")[0]["path"][-1] == "q8"
        found = metrics(served)
        assert found["branchline_stations", "up"] == 26
        assert found["branchline_lead_time_seconds_count",] == found["branchline_live",] == 1
    assert all(json.loads(line)["message"] for line in first.log.read_text().splitlines())

    def story():
        """Stations have events too, if the equipment has started late."""
        return [event["kind"] for event in remote.get("events") if event["product"]]

    eventually(lambda: "delivered" in story())
    assert story() == ["accepted", "delivered"]

    second.process.send_signal(signal.SIGSTOP)
    try:
        remote.frame_when(lambda frame: frame["stale"] == "No word from host 1")
        assert remote.http.get("healthz").status_code == 503
        assert ("branchline_stations", "up") not in metrics(remote)
    finally:
        second.process.send_signal(signal.SIGCONT)
    eventually(lambda: remote.http.get("healthz").status_code == 200)

    mosquitto.kill()
    remote.frame_when(lambda frame: "No connection to the broker" in (frame["stale"] or ""))
    assert "nothing was sent" in remote.post("orders/cancel", id="p1").json()["detail"]
    mosquitto.start()
    frame = remote.frame_when(lambda frame: not frame["stale"] and frame["products"])
    assert frame["delivered"] == 1


def test_what_a_simulation_answers_and_refuses(branchline):
    run = branchline("simulate", IDLE, "--http", "0", "--paused").ready().live()
    http, path = run.http, "api/simulation/fail"
    assert {"/api/frame", "/api/orders/submit", f"/{path}"} <= http.get("openapi.json").json()["paths"].keys()
    for status, headers in (
        (403, {"Origin": "http://elsewhere.example"}),
        (403, {"Origin": "null"}),
        (403, {"Origin": "http://127.0.0.1:1"}),
        (403, {"Host": "elsewhere.example", "Origin": "http://elsewhere.example"}),
        (403, {"Sec-Fetch-Site": "cross-site"}),
        (415, {"Content-Type": "text/plain"}),
    ):
        assert http.post(path, json={"id": "q5"}, headers=headers).status_code == status
    assert http.get("api/frame", headers={"Host": "127.0.0.1.elsewhere.example"}).status_code == 403
    assert http.post(path, json={"id": "q5", "more": "x" * 70_000}).status_code == 413
    for body in (
        b"{",
        b"[" * 50_000,
        b'{"id": "\\ud800"}',
        b'{"id": NaN}',
        b'{"id": "p", "start": "q1", "steps": []}',
    ):
        answer = http.post("api/orders/submit", content=body, headers={"Content-Type": "application/json"})
        assert answer.status_code in (400, 422)
    assert (
        run.post("simulation/fail", id="q55").json()["detail"] == "unknown station 'q55'; did you mean 'q5'?"
    )
    assert run.post("orders/cancel", id="nobody").status_code == 409
    assert run.get("frame")["simulation"] == {"speed": 1, "paused": True, "failed": []}

    run.post("orders/submit", **ORDER)
    options = eventually(lambda: run.get("why", id="p1").get("options"))
    assert [
        (each["kind"], each["route"][1], each["price"], each["kappa"], each["value"]) for each in options
    ] == [
        ("plan", "q2", 8, 5 / 32, 9.25),
        ("runner-up", "q14", 8, 1 / 4, 10),
        ("runner-up", "q9", 7, 1, 14),
    ]


def test_maintenance_neither_hides_a_breakdown_nor_passes_for_one(branchline, mosquitto):
    run = branchline("simulate", IDLE, "--http", "0", "--paused", "--broker", mosquitto.url).ready().live()
    run.post("orders/submit", **ORDER)
    run.frame_when(lambda frame: frame["tokens"])
    run.post("orders/locate", id="p1", at="q3")
    for id in ("q5", "q21"):
        run.post("simulation/fail", id=id)
    for id in ("q3", "q5"):
        run.post("stations/maintenance", id=id, active=True)
    frame = run.frame_when(
        lambda frame: (
            frame["stations"].keys() >= {"q3", "q5", "q21"}
            and frame["stations"]["q5"]["maintenance"]
            and {"q5", "q21"} <= {each["station"] for each in frame["alarms"] if each["severity"] == "fault"}
            and any(each["station"] == "q3" and not each["product"] for each in frame["events"])
        )
    )
    assert {each["station"]: each["severity"] for each in frame["alarms"] if each["station"]} == {
        "q3": "warning",
        "q5": "fault",
        "q21": "fault",
    }
    assert [each["kind"] for each in frame["events"] if each["station"] == "q3" and not each["product"]] == [
        "maintenance"
    ]
    eventually(lambda: sorted(run.get("why", id="p1").get("freed_by", ())) == ["q21", "q5"])
    branchline("dashboard", "--broker", mosquitto.url, "--http", "0").ready().frame_when(
        lambda frame: frame["mode"] == "paused"
    )


def test_a_browser_that_stops_reading_holds_nothing_up(branchline):
    run = branchline("simulate", IDLE, "--http", "0", "--speed", "20").ready().live()
    address = urlsplit(run.url)
    with socket.create_connection((address.hostname, address.port)) as stuck:
        stuck.sendall(f"GET /api/drawing HTTP/1.1\r\nHost: {address.netloc}\r\n\r\n".encode() * 1000)
        run.post("orders/submit", **ORDER)
        run.frame_when(lambda frame: frame["delivered"] and frame["stale"] is None)


def test_a_token_is_needed_everywhere_once_it_is_set(branchline, monkeypatch):
    monkeypatch.setenv("BRANCHLINE_HTTP_TOKEN", "a-long-enough-token")
    run = branchline("demo", "--speed", "20", "--http", "0").ready()
    for path in ("", "api/frame", "metrics", "healthz", "openapi.json"):
        assert (
            run.http.get(path).status_code
            == run.http.get(path, headers={"Authorization": "Bearer no"}).status_code
            == 401
        )
        eventually(
            lambda path=path: (
                run.http.get(path, headers={"Authorization": "Bearer a-long-enough-token"}).is_success
            )
        )
    assert run.post("simulation/fail", id="q5").status_code == 401
    assert run.stop() == 0


@pytest.mark.parametrize(
    ("address", "cause"), [("0.0.0.0:0", "needs a token"), ("80a", "write a port"), (None, "already in use")]
)
def test_an_address_that_cannot_be_served(branchline, address, cause):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        run = branchline("simulate", IDLE, "--http", address or taken.getsockname()[1])
        assert run.process.wait(PATIENCE) == 2
    assert cause in run.log.read_text()

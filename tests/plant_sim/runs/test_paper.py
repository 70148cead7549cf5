"""The paper's six outcomes, from real agents on every kind of bus."""

import asyncio
import json
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import pytest

from branchline import Broker, Client, InputError, load_scenario, simulate
from branchline.examples import CONFIGS
from branchline.simulation import prepared
from plant_sim.runs.live import Simulation
from tests.bus.ears import PATIENCE

BRANCHLINE = [sys.executable, "-m", "branchline"]
PCM = ("delivered", "q1 q2 q3 q4 q21 q11 q12 q13 q8", 18)
OUTCOMES = {
    (1, "cost"): ("blocked", "q1 q9", None),
    (2, "cost"): ("blocked", "q1 q9", None),
    (1, "centrality"): ("blocked", "q1 q14 q15 q16", None),
    (2, "centrality"): ("delivered", "q1 q14 q15 q24 q11 q12 q13 q8", 16),
    (1, "pcm"): PCM,
    (2, "pcm"): PCM,
}


def outcome(product):
    path = " ".join(product.path).replace("Säge/+# ", "q")
    return product.status, path, product.value if product.status == "delivered" else None


@pytest.fixture(params=["as shipped", "renamed"])
def configs(request, tmp_path):
    if request.param == "as shipped":
        return CONFIGS
    for name in ("paint-shop", "scenario-1", "scenario-2"):
        text = (CONFIGS / f"{name}.yaml").read_text(encoding="utf-8")
        (tmp_path / f"{name}.yaml").write_text(re.sub(r"\bq(\d+)", r'"Säge/+# \1"', text), encoding="utf-8")
    return tmp_path


@contextmanager
def running(*arguments):
    with subprocess.Popen([*BRANCHLINE, *map(str, arguments)]) as process:
        try:
            yield process
        finally:
            process.terminate()


def test_in_virtual_time(configs):
    for (number, policy), expected in OUTCOMES.items():
        report = simulate(configs / f"scenario-{number}.yaml", policy=policy)
        assert (outcome(report.products[0]), report.ok) == (expected, True)


async def play(configs, url, number, policy, prefix):
    scenario, layout = prepared(configs / f"scenario-{number}.yaml", policy=policy)
    async with Simulation(layout, scenario, Broker.from_url(url), speed=20, prefix=prefix) as run:
        return outcome((await run.run()).products[0])


async def test_on_a_broker(configs, broker):
    found = await asyncio.gather(
        *(play(configs, broker.url, *key, f"t/{key[0]}/{key[1]}") for key in OUTCOMES)
    )
    assert found == list(OUTCOMES.values())


async def test_a_run_can_be_repeated_on_the_same_broker(mosquitto):
    assert await play(CONFIGS, mosquitto.url, 1, "cost", "t") == OUTCOMES[1, "cost"]
    assert await play(CONFIGS, mosquitto.url, 1, "pcm", "t") == PCM


@pytest.mark.parametrize(
    "command", [("run", "paint-shop.yaml"), ("plant", "scenario-1.yaml")], ids=lambda c: c[0]
)
def test_a_simulation_refuses_a_name_in_live_use(mosquitto, command, monkeypatch):
    # It listens only until there is a sign of life.
    monkeypatch.setattr("plant_sim.runs.leftovers.LISTEN", 8)
    with running(command[0], CONFIGS / command[1], "--broker", mosquitto.url):
        listen = ["mosquitto_sub", "-h", "127.0.0.1", "-p", str(mosquitto.port), "-t", "#", "-C", "1"]
        if not shutil.which(listen[0]):
            pytest.skip("the Mosquitto clients are not installed")
        subprocess.run(listen, check=True, capture_output=True)
        with pytest.raises(InputError, match=r"live use.*--prefix"):
            simulate(CONFIGS / "scenario-1.yaml", broker=mosquitto.url)


@pytest.mark.parametrize("number", [1, 2])
async def test_with_run_and_plant_as_processes(mosquitto, number):
    async def one(policy):
        where = ("--broker", mosquitto.url, "--prefix", policy)
        with ExitStack() as stack:
            stack.enter_context(running("plant", CONFIGS / f"scenario-{number}.yaml", "--speed", 10, *where))
            stack.enter_context(running("run", CONFIGS / "paint-shop.yaml", "--policy", policy, *where))
            async with Client("paint-shop", mosquitto.url, prefix=policy, timeout=PATIENCE) as client:
                while sum(health.state == "up" for health in client.health.values()) < 26:
                    await client.maintenance("q1", False)
                await client.submit(id="p1", start="q1", steps=["q8"])
                while (status := await client.wait("p1", "blocked", "delivered")).moving_to:
                    await client.maintenance("q1", False)
                return outcome(status)

    policies = ("cost", "centrality", "pcm")
    assert await asyncio.gather(*map(one, policies)) == [OUTCOMES[number, policy] for policy in policies]


def test_the_demo_draws_all_six(tmp_path):
    done = subprocess.run(
        [*BRANCHLINE, "demo", "--json", "--speed", "20"], cwd=tmp_path, capture_output=True, check=True
    )
    runs = json.loads(done.stdout)["runs"]
    assert {(run["scenario"], run["policy"]): run["products"][0]["value"] for run in runs} == {
        key: value for key, (*_, value) in OUTCOMES.items()
    }
    assert (tmp_path / "branchline-demo.svg").read_text(encoding="utf-8").count("UNSAT at q9") >= 2


@pytest.mark.skipif(not shutil.which("mosquitto_pub"), reason="the Mosquitto clients are not installed")
def test_mosquitto_pub_alone_orders_and_fails_and_mosquitto_sub_shows_the_reroute(mosquitto):
    address, root = ["-h", "127.0.0.1", "-p", str(mosquitto.port)], "branchline/paint-shop/"

    def publish(topic, payload):
        subprocess.run(["mosquitto_pub", *address, "-q", "1", "-t", root + topic, "-m", payload], check=True)

    def first(topic, wanted):
        listen = ["mosquitto_sub", *address, "-t", root + topic]
        with subprocess.Popen(listen, stdout=subprocess.PIPE) as listener:
            found = next(filter(wanted, map(json.loads, listener.stdout)))
            listener.terminate()
        return found

    with (
        running("run", CONFIGS / "paint-shop.yaml", "--broker", mosquitto.url),
        running("plant", CONFIGS / "paint-shop-idle.yaml", "--speed", 0.01, "--broker", mosquitto.url),
    ):
        first("stations/q26/health", lambda health: health["state"] == "up")
        publish("orders/submit", '{"id": "p1", "start": "q2", "steps": ["q8"]}')
        assert "q5" in first("products/p1/status", lambda status: status["route"])["route"]
        publish("equipment/q5/status", '{"state": "down"}')
        assert "q21" in first("products/p1/status", lambda status: "q5" not in status["route"])["route"]


async def test_a_live_run_ends_at_an_objection():
    scenario, layout = load_scenario(CONFIGS / "scenario-1.yaml")
    async with Simulation(layout, scenario, speed=20) as run:
        run.plant.floor.holders["q2"].add("stray")
        report = await run.run()
    assert not report.ok
    assert "collision" in report.objections[0]

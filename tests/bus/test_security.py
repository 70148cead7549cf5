"""The shipped Mosquitto configuration and access rules, on a private Mosquitto."""

import subprocess

import pytest
import trustme

from branchline import Client
from bus.broker import Broker
from bus.mosquitto import MosquittoBroker
from bus.mqtt import MqttBus
from bus.topics import Topics
from bus.transport import BusError, Denied, Refused
from pta_mpc.model.errors import InputError
from tests.bus import live
from tests.bus.ears import PATIENCE, join, until
from tests.paths import ROOT

CONFIGS = ROOT / "configs" / "mosquitto"
TOPICS = Topics("paint-shop")
USERS = ("controller", "gateway-a", "gateway-b", "operator", "viewer")
PASSWORD = "open sesame"


def shipped(name, folder):
    """The file as shipped, but for its listener and its folders."""
    text = (CONFIGS / name).read_text().replace("/etc/mosquitto/branchline/acl", str(CONFIGS / "acl"))
    lines = text.replace("/etc/mosquitto/branchline", str(folder)).splitlines()
    return "\n".join(line for line in lines if not line.startswith(("listener", "persistence_location")))


@pytest.fixture
def keys(tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.crt")
    issued = {
        "server": authority.issue_cert("127.0.0.1"),
        "client": authority.issue_cert("gateway-a", common_name="gateway-a"),
    }
    for name, certificate in issued.items():
        certificate.cert_chain_pems[0].write_to_path(tmp_path / f"{name}.crt")
        certificate.private_key_pem.write_to_path(tmp_path / f"{name}.key")
    return tmp_path


@pytest.fixture
def config(needs_mosquitto, keys):
    (keys / "passwords").write_text("".join(f"{user}:{PASSWORD}\n" for user in USERS))
    subprocess.run(["mosquitto_passwd", "-U", keys / "passwords"], check=True)
    return shipped("secure.conf", keys)


@pytest.fixture
def secure(config, keys):
    with MosquittoBroker(config=config) as running:

        def login(username, url=f"mqtts://127.0.0.1:{running.port}", **changes):
            options = {"password": username and PASSWORD, "ca_file": keys / "ca.crt", **changes}
            return Broker.from_url(url, username=username, **options)

        yield login


async def test_the_trial_configuration_hands_over_every_retained_message(needs_mosquitto, tmp_path):
    with MosquittoBroker(config=shipped("mosquitto.conf", tmp_path)) as running:
        bus = MqttBus(Broker.from_url(running.url))
        writer, _ = await join(bus, "writer")
        for number in range(1500):
            writer.publish(f"t/{number}", b"x", retain=True)
        await until(lambda: not writer.backlog)
        _, reader = await join(bus, "reader", {"t/+": 1})
        await until(lambda: len(reader.messages) == 1500)
        assert len({message.topic for message in reader.messages}) == 1500


async def test_a_gateway_speaks_and_listens_only_for_its_own_stations(secure):
    controller, heard = await join(MqttBus(secure("controller")), "host", {TOPICS.everything: 0})
    gateway, ears = await join(MqttBus(secure("gateway-a")), "gateway", {TOPICS.everything: 0})
    foreign = [TOPICS.equipment_status("q10"), TOPICS.result("q10"), TOPICS.command("q1"), TOPICS.submit]
    own = [TOPICS.equipment_status("q1"), TOPICS.result("q2")]
    for topic in foreign + own:
        gateway.publish(topic, b"{}")
    await until(lambda: len(heard.messages) >= 2 and not gateway.backlog)
    assert [message.topic for message in heard.messages] == own
    assert [type(error) for error in ears.troubles] == [Denied] * len(foreign)
    assert f"denied 'gateway-a' publishing to {foreign[0]}" in str(ears.troubles[0])

    controller.publish(TOPICS.command("q10"), b"{}")
    controller.publish(TOPICS.command("q1"), b"{}")
    await until(lambda: ears.messages)
    assert [message.topic for message in ears.messages] == [TOPICS.command("q1")]


@pytest.mark.parametrize("user", ["operator", "nobody", None])
async def test_a_refused_login_is_named_without_the_password(secure, user):
    broker = secure(user, password=user and "mistyped")
    with pytest.raises(Refused, match="refused the login") as refusal:
        await MqttBus(broker).probe()
    assert "mistyped" not in f"{refusal.value} {broker} {broker!r}"


async def test_an_unknown_authority_or_a_wrong_name_is_not_trusted(secure):
    port = secure("viewer").port
    for broker in (secure("viewer", ca_file=None), secure("viewer", f"mqtts://localhost:{port}")):
        with pytest.raises(Refused, match="is not trusted"):
            await MqttBus(broker).probe()


async def test_the_wrong_scheme_is_explained(secure, mosquitto):
    with pytest.raises(BusError, match="mqtts://"):
        await MqttBus(Broker("127.0.0.1", secure("viewer").port)).probe()
    with pytest.raises(BusError, match="TLS"):
        await MqttBus(secure("viewer", f"mqtts://127.0.0.1:{mosquitto.port}")).probe()


async def test_a_client_certificate_names_the_user(config, keys):
    for setting in ("cafile", "require_certificate", "use_identity_as_username"):
        config = config.replace(f"#{setting}", setting)
    with MosquittoBroker(config=config) as running:
        url, ca_file = f"mqtts://127.0.0.1:{running.port}", keys / "ca.crt"
        with pytest.raises(BusError, match="--cert-file"):
            await MqttBus(Broker.from_url(url, ca_file=ca_file)).probe()
        broker = Broker.from_url(
            url, ca_file=ca_file, cert_file=keys / "client.crt", key_file=keys / "client.key"
        )
        gateway, ears = await join(MqttBus(broker), "gateway")
        gateway.publish(TOPICS.result("q1"), b"{}")
        gateway.publish(TOPICS.result("q9"), b"{}")
        await until(lambda: not gateway.backlog)
        assert ["q9" in str(error) for error in ears.troubles] == [True]


def test_credentials_come_from_the_environment_or_a_file(monkeypatch, tmp_path):
    monkeypatch.setenv("BRANCHLINE_USERNAME", "operator")
    monkeypatch.setenv("BRANCHLINE_PASSWORD", "from the environment")
    broker = Broker.from_url("mqtt://[::1]")
    assert (broker.url, broker.username) == ("mqtt://[::1]:1883", "operator")
    assert broker.password == "from the environment"
    (tmp_path / "password").write_bytes(b" from a file\r\n")
    assert Broker.from_url("mqtt://[::1]", password_file=tmp_path / "password").password == " from a file"


@pytest.mark.parametrize(
    "url",
    ["localhost:1883", "http://h", "mqtt://", "mqtt://h:0", "mqtt://h:99999", "mqtt://h/x", "mqtt://a..b"],
)
def test_a_bad_url_is_explained(url):
    with pytest.raises(InputError, match="write mqtt://host:port"):
        Broker.from_url(url)


def test_a_password_in_the_url_is_refused_and_not_repeated():
    with pytest.raises(InputError, match="--password-file") as error:
        Broker.from_url("mqtt://me:sesame@localhost")
    assert "sesame" not in str(error.value)


@pytest.mark.parametrize(
    ("scheme", "files", "cause"),
    [
        ("mqtt", {"ca_file": "ca.crt"}, "only with TLS"),
        ("mqtts", {"ca_file": "absent"}, "no such file"),
        ("mqtts", {"ca_file": "client.key"}, "not a CA certificate"),
        ("mqtts", {"key_file": "client.key"}, "needs its certificate"),
        ("mqtts", {"cert_file": "client.crt", "key_file": "server.key"}, "matching key"),
        ("mqtt", {"password_file": "absent"}, "cannot read the password"),
    ],
)
def test_a_bad_file_is_explained(keys, scheme, files, cause):
    with pytest.raises(InputError, match=cause):
        Broker.from_url(f"{scheme}://localhost", **{flag: keys / name for flag, name in files.items()})


async def test_an_operator_may_order_and_a_viewer_is_told_that_it_may_not(secure):
    async with (
        live.controller(secure("controller")) as host,
        Client(live.LAYOUT, secure("operator"), timeout=PATIENCE) as operator,
        Client(live.LAYOUT, secure("viewer"), timeout=PATIENCE) as viewer,
    ):
        await operator.submit(id="p", start="in", steps=["out"])
        await operator.maintenance("saw", True)
        await operator.cancel("p")
        assert (await viewer.wait("p")).status == "cancelled"
        with pytest.raises(Denied, match=f"denied 'viewer' publishing to {TOPICS.submit}"):
            await viewer.submit(id="q", start="in", steps=["out"])
        assert list(host.products) == ["p"]

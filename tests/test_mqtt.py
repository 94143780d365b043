import subprocess
from contextlib import closing

import pytest

from hpd.config.messaging import Mqtt
from hpd.connectors.mqtt import Broker, Message, connected, probe
from hpd.core.errors import HpdError, InputError
from tests.support.broker import Mosquitto
from tests.support.needs import free_port, program
from tests.support.waiting import wait_for


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    """The settings for a broker with TLS, a password, and only hpd/# open to the user."""
    folder = tmp_path_factory.mktemp("broker")
    certify = (
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem "
        "-out cert.pem -subj /CN=broker -addext subjectAltName=IP:127.0.0.1"
    )
    for name, arguments in (("openssl", certify), ("mosquitto_passwd", "-c -b users hpd s3cret")):
        command = [program(name), *arguments.split()]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
    (folder / "acl").write_text("user hpd\ntopic hpd/#\n")
    files = {"certfile": "cert.pem", "keyfile": "key.pem", "password_file": "users"}
    lines = [f"{key} {folder / name}" for key, name in (files | {"acl_file": "acl"}).items()]
    with closing(Mosquitto(folder, "\n".join(lines))) as server:
        address = {"host": "127.0.0.1", "port": server.port}
        login = {"username": "hpd", "password": "s3cret"}
        yield address | login | {"tls": True, "ca_file": folder / "cert.pem"}


def test_a_message_that_the_broker_forbids_is_reported(secured):
    with connected(Mqtt(**secured)) as broker:
        taken, refused = broker.retain([Message("hpd/a", b"1"), Message("other/a", b"1")])
    assert taken is None
    assert "Not authorized" in refused


@pytest.mark.parametrize(
    ("change", "advice"),
    [
        ({"password": "gu3ss"}, "mqtt.password"),
        ({"ca_file": None}, "not trusted"),
        ({"host": "localhost"}, "name on the certificate"),
        ({"tls": False, "ca_file": None}, "mqtt.tls"),
        ({"port": free_port()}, "Check that it runs"),
    ],
)
def test_the_probe_names_the_fix(secured, change, advice):
    with pytest.raises(HpdError, match=advice) as raised:
        probe(Mqtt(**secured | change))
    assert "gu3ss" not in str(raised.value)


def test_a_missing_certificate_file_is_a_mistake_in_the_config(secured):
    with pytest.raises(InputError, match=r"mqtt\.ca_file"):
        probe(Mqtt(**secured | {"ca_file": "absent.pem"}))


def test_only_the_daemon_speaks_on_the_status_topic(tmp_path):
    with closing(Mosquitto(tmp_path)) as server:
        settings, watcher = Mqtt(host="127.0.0.1", port=server.port), server.client("hpd/status")
        with closing(Broker(settings, is_daemon=True)) as broker:
            broker.start()
            wait_for(watcher.latest)
            probe(settings)
        wait_for(lambda: len(watcher.messages) > 1)
        assert [message.payload for message in watcher.messages] == [b"online", b"offline"]

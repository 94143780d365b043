"""Whatever a broker does not take fails alone, and the connection stays of use."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import pytest

from hpd.config.messaging import Mqtt
from hpd.connectors.mqtt import Broker, Message
from tests.support.broker import Mosquitto
from tests.support.proxy import Proxy
from tests.support.waiting import wait_for


@pytest.fixture
def connect(tmp_path):
    """Start a Mosquitto with these settings, and the daemon's connection to it through a proxy."""

    def start(settings="", prepare=lambda server, broker: None):
        server = stack.enter_context(
            closing(Mosquitto(tmp_path, f"allow_anonymous true\n{settings}"))
        )
        proxy = stack.enter_context(closing(Proxy(server.port)))
        broker = Broker(Mqtt(host="127.0.0.1", port=proxy.port), is_daemon=True)
        prepare(server, stack.enter_context(closing(broker)))
        broker.start()
        wait_for(lambda: broker.is_connected, most_s=30)
        return server, proxy, broker

    with ExitStack() as stack:
        yield start


def test_a_packet_over_the_announced_size_is_not_sent(connect):
    server, _, broker = connect("max_packet_size 200")
    # Around the body: 3 bytes of header, 2 + 3 of topic, 2 of packet id and 1 + 5 of properties.
    fits, over = (Message(f"a/{size % 10}", bytes(size), 60) for size in (184, 185))
    refused, taken = broker.retain([over, fits])
    assert "201 bytes" in refused
    assert (taken, broker.sessions, list(server.retained("a/#"))) == (None, 1, ["a/4"])


def test_many_subscriptions_do_not_add_up_to_a_packet_that_is_too_large(connect):
    heard = []

    def subscribe(_, broker):
        for n in range(50):
            broker.subscribe(f"relay-{n}/online", lambda *message: heard.append(message))

    server, _, broker = connect("max_packet_size 200", subscribe)
    assert broker.retain([Message("a", b"1")]) == [None]
    server.client().publish("relay-49/online", "true")
    wait_for(lambda: heard)


def test_a_message_on_which_the_broker_hangs_up_fails_alone_and_is_not_sent_again(connect):
    server, proxy, broker = connect()
    proxy.hang_up_on = b"poison"
    messages = [Message("a/1", b"1"), Message("a/bad", b"poison"), Message("a/2", b"2")]
    for _ in range(2):
        first, bad, second = broker.retain(messages)
        assert (first, second, broker.sessions) == (None, None, 3)
        assert "a/bad" in bad
    assert server.retained("a/#").keys() == {"a/1", "a/2"}


def test_no_more_is_in_flight_than_the_broker_allows(connect):
    server, proxy, broker = connect("max_inflight_messages 2")
    assert broker.retain([Message("first", b"1")]) == [None]
    watcher = server.client("a/#")
    proxy.replies.clear()
    with ThreadPoolExecutor() as threads:
        verdicts = threads.submit(broker.retain, [Message(f"a/{n}", b"1") for n in range(9)])
        wait_for(lambda: len(watcher.messages) >= 2)
        watcher.catch_up()
        in_flight = len(watcher.messages)
        proxy.replies.set()
    assert (in_flight, verdicts.result()) == (2, [None] * 9)


def test_a_broker_without_acknowledgements_still_gets_everything(connect):
    server, _, broker = connect("max_qos 0")
    assert broker.retain([Message("a", b"1")]) == [None]
    assert broker.retain([Message("b", b"1")]) == [None]
    wait_for(server.client("a").latest)
    assert broker.sessions == 1
    assert "does not acknowledge" in broker.shortcomings


def test_a_broker_that_retains_nothing_still_carries_commands(connect):
    server, _, broker = connect("retain_available false")
    [refused] = broker.retain([Message("a", b"1")])
    assert "no retained messages" in refused
    relay = server.client("relay")
    broker.command(Message("relay", b"ON"))
    wait_for(relay.latest)
    assert broker.sessions == 1


def test_mosquittos_default_queue_cuts_no_burst_short(connect):
    heard = set()

    def fill(server, broker):
        sensors = server.client()
        for n in range(1100):
            sensors.publish(f"room/{n}", "20", retain=True)
        sensors.catch_up()
        broker.subscribe("room/+", lambda topic, *_: heard.add(topic))

    connect("max_queued_messages 1000", fill)
    wait_for(lambda: len(heard) == 1100, most_s=30)

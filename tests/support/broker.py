"""A real Mosquitto of the tests' own, on a free loopback port, and a plain client for it."""

import getpass
import json
import socket
import subprocess
import threading
import uuid
from contextlib import closing

from paho.mqtt.client import CallbackAPIVersion, Client, MQTTv5
from paho.mqtt.subscribeoptions import SubscribeOptions

from tests.support.needs import free_port, program
from tests.support.waiting import wait_for


class Mosquitto:
    """It keeps nothing on disk, so a restart loses every retained message."""

    def __init__(self, folder, settings="allow_anonymous true"):
        self.port = free_port()
        self._file = folder / f"mosquitto-{self.port}.conf"
        self._settings = (
            f"user {getpass.getuser()}\nmax_queued_messages 0\nset_tcp_nodelay true\n"
            f"listener {self.port} 127.0.0.1\n{settings}\n"
        )
        self._clients = []
        self.start()

    @property
    def table(self):
        """For an hpd config."""
        return f'[mqtt]\nhost = "127.0.0.1"\nport = {self.port}\n'

    def start(self, more_settings=""):
        self._file.write_text(f"{self._settings}{more_settings}\n")
        command = [program("mosquitto"), "-c", self._file]
        self._process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
        wait_for(self._is_listening)

    def stop(self):
        self._process.kill()
        self._process.wait()

    def close(self):
        for client in self._clients:
            client.close()
        self.stop()

    def client(self, topic_filter="nothing", react=lambda client, message: None):
        self._clients.append(Subscriber(self.port, topic_filter, react))
        return self._clients[-1]

    def retained(self, topic_filter="#"):
        """By topic, what a subscriber that comes now is given."""
        with closing(Subscriber(self.port, topic_filter)) as late:
            late.catch_up()
            return {message.topic: message for message in late.messages if message.retain}

    def _is_listening(self):
        assert self._process.poll() is None, "Mosquitto has ended"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


class Subscriber:
    """Keeps every message, with the retain flag that its sender gave it. It reconnects."""

    def __init__(self, port, topic_filter, react=lambda client, message: None):
        self.messages = []
        self._echo_topic, self._echoed = f"echo/{uuid.uuid4().hex}", threading.Event()
        subscribed = threading.Event()
        options = SubscribeOptions(qos=1, retainAsPublished=True)

        def hear(_client, _data, message):
            if message.topic == self._echo_topic:
                self._echoed.set()
            elif not message.topic.startswith("echo/"):
                self.messages.append(message)
                react(self, message)

        filters = [(topic_filter, options), (self._echo_topic, options)]
        self._client = Client(CallbackAPIVersion.VERSION2, protocol=MQTTv5)
        self._client.on_connect = lambda client, *_: client.subscribe(filters)
        self._client.on_subscribe = lambda *_: subscribed.set()
        self._client.on_message = hear
        self._client.reconnect_delay_set(0.1, 0.1)
        self._client.connect("127.0.0.1", port)
        self._client.loop_start()
        wait_for(subscribed.is_set)

    def publish(self, topic, body, *, retain=False):
        text = body if isinstance(body, str | bytes) else json.dumps(body)
        self._client.publish(topic, text, qos=1, retain=retain)

    def catch_up(self):
        """Return once all that the broker had taken before has arrived."""
        self._echoed.clear()
        self.publish(self._echo_topic, "")
        wait_for(self._echoed.is_set)

    def latest(self):
        return {message.topic: message.payload for message in list(self.messages)}

    def close(self):
        self._client.disconnect()
        threading.Thread(target=self._client.loop_stop, daemon=True).start()

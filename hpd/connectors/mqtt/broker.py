"""A client that stays connected, and keeps within what its broker takes.

It speaks MQTT 5, where a broker says that it refuses a message instead of dropping it in silence,
and where a retained message can expire.
"""

import hashlib
import socket
import ssl
import sys
import threading
import time
import uuid
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any

import structlog
from paho.mqtt.client import Client, MQTTMessage, MQTTMessageInfo
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from hpd.config.messaging import Mqtt
from hpd.connectors.mqtt.limits import Limits, Message
from hpd.connectors.mqtt.quarantine import Quarantine
from hpd.core.errors import HpdError, InputError

log = structlog.get_logger()

_ANSWER_S = 10
_KEEPALIVE_S = 30
_LONGEST_RECONNECT_WAIT_S = 15
_RECEIVE_MAXIMUM = 65535  # unless it is told so, Mosquitto drops all but 1,020 of a burst


class BrokerError(HpdError):
    """The broker cannot be reached, or turned hpd away."""


Handler = Callable[[str, bytes, bool], object]
"""Takes a topic, a body, and whether the broker replayed it from its retained messages."""

_Verdicts = dict[Message, str | None]


def status_topic(settings: Mqtt) -> str:
    return f"{settings.topic_prefix}/status"


class Broker:
    """Safe to share between threads. Once started, it reconnects by itself."""

    def __init__(self, settings: Mqtt, *, is_daemon: bool = False) -> None:
        """Only the daemon announces itself on the status topic, and leaves a last will."""
        self.settings = settings
        self.sessions = 0  # rises with each connection: the broker may have forgotten everything
        self.problem = f"{self._name} has not answered yet."
        self.limits = Limits()
        self._is_daemon = is_daemon
        self._is_up = self._is_closed = False
        self._will_limits = Limits()  # a will is sent before the broker has announced any
        self._sending = threading.Lock()
        self._announcement: MQTTMessageInfo | None = None
        self._quarantine = Quarantine()
        self._subscribing: dict[int | None, str] = {}
        self._tried = threading.Event()
        self._handlers: dict[str, list[Handler]] = defaultdict(list)
        self._refusals: dict[int, str] = {}
        self._client = self._new_client()

    @property
    def is_connected(self) -> bool:
        return self._is_up

    @property
    def shortcomings(self) -> str:
        """What hpd has to do without on this broker, if anything."""
        return " ".join(f"{self._name} {text}." for text in self.limits.shortcomings)

    def subscribe(self, topic_filter: str, handler: Handler) -> Callable[[], None]:
        """Return how to undo it. Handlers run on the network thread, so they must be quick."""
        handlers = self._handlers[topic_filter]
        handlers.append(handler)

        def dispatch(_client: Client, _data: Any, message: MQTTMessage) -> None:
            for handle in list(handlers):
                try:
                    handle(message.topic, bytes(message.payload), message.retain)
                except Exception:  # it would end the network thread
                    log.exception("A message could not be handled.", topic=topic_filter)

        def unsubscribe() -> None:
            handlers.remove(handler)
            if not handlers:
                self._client.unsubscribe(topic_filter)

        self._client.message_callback_add(topic_filter, dispatch)
        if len(handlers) == 1 and self._client.is_connected():
            self._ask_for(topic_filter)
        return unsubscribe

    def start(self) -> None:
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.ReceiveMaximum = _RECEIVE_MAXIMUM
        self._client.connect_async(
            *self.settings.address, _KEEPALIVE_S, clean_start=True, properties=properties
        )
        self._client.loop_start()

    def require_connection(self) -> None:
        """Wait for the outcome of the first attempt, and raise unless there is a connection."""
        self._tried.wait(_ANSWER_S)
        if not self._is_up:
            raise BrokerError(self.problem)

    def retain(self, messages: Iterable[Message]) -> list[str | None]:
        """Leave messages with the broker. Return for each why it was refused, or None."""
        self.require_connection()
        wanted = list(messages)
        with self._sending:
            objections = {message: self.limits.objection(message) for message in wanted}
            verdicts: _Verdicts = {m: f"{self._name} {why}" for m, why in objections.items() if why}
            trusted = [m for m in wanted if m not in verdicts and m not in self._quarantine]
            verdicts |= self._send(trusted)
            for message in self._quarantine.admit([m for m in wanted if m not in verdicts]):
                verdicts[message] = self._send_alone(message)
        return [verdicts[message] for message in wanted]

    def command(self, message: Message) -> None:
        """Send now or never: a command that is retained or queued would act at the wrong time."""
        if self.limits.fits(message):
            self._client.publish(message.topic, message.body, qos=0, retain=False)

    def close(self) -> None:
        was_up, self._is_up, self._is_closed = self._is_up, False, True
        if was_up and self._is_daemon:
            with suppress(RuntimeError):  # the connection is gone, and the last will says the same
                self._announce("offline").wait_for_publish(1)
        self._client.on_disconnect = None
        self._client.disconnect()
        # The network thread may sit in a handshake with a silent host. It ends by itself.
        stopping = threading.Thread(target=self._client.loop_stop, daemon=True)
        stopping.start()
        stopping.join(0.5)

    @property
    def _name(self) -> str:
        return "The MQTT broker {}:{}".format(*self.settings.address)

    def _new_client(self) -> Client:
        settings = self.settings
        # A steady id lets a restarted daemon displace its old connection, will and all.
        steady = hashlib.sha256(settings.topic_prefix.encode()).hexdigest()
        client_id = f"hpd{(steady if self._is_daemon else uuid.uuid4().hex)[:16]}"
        client = Client(CallbackAPIVersion.VERSION2, client_id, protocol=MQTTProtocolVersion.MQTTv5)
        if settings.username:
            password = settings.password.reveal() if settings.password else None
            client.username_pw_set(settings.username, password)
        if settings.tls:
            client.tls_set_context(_tls_context(settings))
        if self._is_daemon:
            client.on_pre_connect = self._leave_will
        client.max_inflight_messages = 0  # `_send` counts them: paho's limit cannot follow CONNACK
        client.reconnect_delay_set(1, _LONGEST_RECONNECT_WAIT_S)
        client.on_socket_open = _send_without_delay
        client.on_connect = self._on_connect
        client.on_connect_fail = self._on_connect_fail
        client.on_disconnect = self._on_disconnect
        client.on_publish = self._on_publish
        client.on_subscribe = self._on_subscribe
        return client

    def _ask_for(self, topic_filter: str) -> None:
        if self.limits.has_wildcards or not {"+", "#"} & set(topic_filter):
            self._subscribing[self._client.subscribe(topic_filter, 1)[1]] = topic_filter

    def _announce(self, status: str) -> MQTTMessageInfo:
        topic, limits = status_topic(self.settings), self.limits
        return self._client.publish(topic, status, qos=limits.qos, retain=limits.retains)

    def _leave_will(self, client: Client, _data: Any) -> None:
        topic, limits = status_topic(self.settings), self._will_limits
        client.will_set(topic, "offline", qos=limits.qos, retain=limits.retains)

    def _send(self, messages: list[Message]) -> _Verdicts:
        """The verdicts on those that the broker confirmed. If it hangs up, the rest have none."""
        session, limits = self.sessions, self.limits
        waiting, verdicts = deque(messages), _Verdicts()
        in_flight: deque[tuple[Message, MQTTMessageInfo]] = deque()
        if self._announcement:  # it is in flight too
            self._is_confirmed(self._announcement, session)
        while waiting or in_flight:
            while waiting and len(in_flight) < limits.in_flight and self._is_in(session):
                m = waiting.popleft()
                receipt = self._client.publish(m.topic, m.body, limits.qos, True, m.properties)
                in_flight.append((m, receipt))
            if not (in_flight and self._is_confirmed(in_flight[0][1], session)):
                self._await_reconnection(session)
                break
            message, receipt = in_flight.popleft()
            verdicts[message] = self._refusals.pop(receipt.mid, None)
        return verdicts

    def _send_alone(self, message: Message) -> str | None:
        if not self._quarantine.culprit(message):
            if verdicts := self._send([message]):
                self._quarantine.release(message)
                return verdicts[message]
            self._quarantine.blame(message)
        return (
            f"{self._name} hangs up on {self._quarantine.culprit(message)}, so the messages that "
            "were with it wait. Check the broker's log, its limits, and this user's rights."
        )

    def _is_in(self, session: int) -> bool:
        return self._is_up and self.sessions == session

    def _is_confirmed(self, receipt: MQTTMessageInfo, session: int) -> bool:
        """False if the session ended first. Raise if the broker stays silent."""
        give_up_at = time.monotonic() + _ANSWER_S
        with suppress(RuntimeError, ValueError):  # how paho says that it could not send
            while not receipt.is_published() and self._is_in(session):
                if time.monotonic() > give_up_at:
                    raise BrokerError(f"{self._name} did not confirm a message.")
                receipt.wait_for_publish(0.2)
            return receipt.is_published()  # even if the broker then hung up, as on a refusal
        return False

    def _await_reconnection(self, session: int) -> None:
        give_up_at = time.monotonic() + _ANSWER_S
        while not self._is_up or self.sessions == session:
            if self._is_closed or time.monotonic() > give_up_at:
                raise BrokerError(self.problem)
            time.sleep(0.05)

    def _on_connect(
        self, client: Client, _data: Any, _flags: Any, reason: Any, connack: Any
    ) -> None:
        if reason.is_failure:
            self._on_refused(reason)
            return
        # paho would send them again, stale, and even if one is why the last connection ended.
        client.drop_out_messages()
        self.limits = Limits.announced(connack)
        self._subscribing = {}
        for topic_filter in [name for name, own in list(self._handlers.items()) if own]:
            self._ask_for(topic_filter)  # one at a time: together they may be too large a packet
        if self._is_daemon:
            self._announcement = self._announce("online")
        log.info(f"{self._name} is connected.")
        self.sessions += 1
        self._is_up = True
        self._tried.set()

    def _on_refused(self, reason: ReasonCode) -> None:
        if reason == "QoS not supported":
            self._will_limits = self._will_limits._replace(qos=0)
        elif reason == "Retain not supported":
            self._will_limits = self._will_limits._replace(retains=False)
        advice = "It must speak MQTT 5." if "protocol" in str(reason) else _LOGIN_ADVICE
        self._fail(f"refused the connection: {reason}. {advice}")

    def _on_connect_fail(self, _client: Client, _data: Any) -> None:
        self._fail(_explain(sys.exception()))  # paho calls this while it handles the error

    def _on_disconnect(self, _client: Client, _data: Any, _flags: Any, why: Any, _: Any) -> None:
        if self._is_up:
            self._fail(f"dropped the connection: {why}.")
        elif not self._tried.is_set():
            self._fail("hung up without an answer. Check mqtt.port and mqtt.tls.")

    def _on_publish(self, _client: Client, _data: Any, mid: int, reason: Any, _: Any) -> None:
        if reason.is_failure:
            self._refusals[mid] = (
                f"{self._name} refused a message: {reason}. Let this user write to hpd's topics."
            )
        else:
            self._refusals.pop(mid, None)

    def _on_subscribe(
        self, _client: Client, _data: Any, mid: int, reasons: list[ReasonCode], _: Any
    ) -> None:
        topic_filter = self._subscribing.pop(mid, None)
        if reasons[0].is_failure:
            log.error(f"{self._name} refused a subscription: {reasons[0]}.", topic=topic_filter)

    def _fail(self, what_it_did: str) -> None:
        problem = f"{self._name} {what_it_did}"
        if problem != self.problem:
            log.warning(problem)
        self.problem = problem
        self._is_up = False
        self._tried.set()


_LOGIN_ADVICE = "Check mqtt.username and mqtt.password."


@contextmanager
def connected(settings: Mqtt) -> Iterator[Broker]:
    """A connection for one command, which leaves the daemon's status alone."""
    with closing(Broker(settings)) as broker:
        broker.start()
        yield broker


def probe(settings: Mqtt) -> str:
    """Log in to the broker and return its shortcomings. An error says what to fix."""
    with connected(settings) as broker:
        broker.require_connection()
        return broker.shortcomings


def _explain(error: BaseException | None) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return (
            f"has a certificate that is not trusted: {error.verify_message.rstrip('.')}. "
            "Check mqtt.ca_file, and that mqtt.host is the name on the certificate."
        )
    if isinstance(error, ssl.SSLError | ConnectionResetError):
        return "failed the TLS handshake. Check mqtt.port, mqtt.tls and mqtt.cert_file."
    cause = getattr(error, "strerror", None) or error
    return f"cannot be reached: {cause}. Check that it runs, and mqtt.host and mqtt.port."


def _tls_context(settings: Mqtt) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
        if settings.cert_file:
            context.load_cert_chain(settings.cert_file, settings.key_file, password="")
    except OSError as error:
        raise InputError(
            f"Cannot load the broker's TLS files: {error.strerror}. mqtt.ca_file, cert_file and "
            "key_file must be readable PEM files, the key without a passphrase."
        ) from None
    return context


def _send_without_delay(_client: Client, _data: Any, connection: Any) -> None:
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

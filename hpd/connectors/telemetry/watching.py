"""Say of each message what hpd makes of it, for someone who is wiring sensors."""

from collections.abc import Callable

from hpd.connectors.mqtt import Broker
from hpd.connectors.telemetry.collector import Collector
from hpd.connectors.telemetry.topics import Heard, Listener
from hpd.core.timegrid import local_text

_LONGEST_SHOWN = 120
_WHY = {
    "absent": "this message leaves it out, as `partial` allows",
    "unavailable": "the device says that it has none",
    "not_a_number": "that is neither a number nor one of on_values and off_values. Check `path`",
    "impossible": "it is outside {0:g} to {1:g}. Check `unit` and `scale`",
    "unreadable": "nothing stands at its `path`",
    "bad_time": "its time cannot be read, is ahead, or is over 30 days old. Check `time_path`",
    "retained": "the broker replayed it, so without a `time_path` its age is unknown",
    "unknown_id": "the config has no such house or zone",
    "duplicate": "there is already a reading with this time",
}


def watch(
    broker: Broker, collector: Collector, say: Callable[[str], None], topic_filter: str | None
) -> None:
    """Listen on ``topic_filter``, or else on the config's topics."""
    listeners = [Listener(entry, collector) for entry in collector.config.telemetry.topics]

    def subscribe(topic_filter: str, own: list[Listener]) -> None:
        def hear(topic: str, body: bytes, is_retained: bool) -> None:
            found = filter(None, (listener.hear(topic, body, is_retained) for listener in own))
            verdicts = [_verdict(heard, collector) for heard in found]
            message = f"{topic}  {body.decode(errors='replace')[:_LONGEST_SHOWN]}"
            verdicts = verdicts or ["No entry of [[telemetry.topics]] has this topic."]
            say("\n    ".join(map(_printable, [message, *verdicts])))

        broker.subscribe(topic_filter, hear)

    if topic_filter:
        subscribe(topic_filter, listeners)
        return
    for mapped in {listener.topic_filter for listener in listeners}:
        subscribe(mapped, [own for own in listeners if own.topic_filter == mapped])


def _verdict(heard: Heard, collector: Collector) -> str:
    key, fault = heard
    if fault in _WHY:
        return f"{key.name}: no value, since {_WHY[fault].format(*key.quantity.possible)}."
    sample, is_believed = collector.newest(key)
    remark = "" if is_believed else " It is implausible or a spike, so it is stored but not used."
    if fault == "late":
        remark += f" It is late: from {local_text(sample.time, collector.config.timezone)}."
    return f"{key.name} = {sample.value:g}{remark}"


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)

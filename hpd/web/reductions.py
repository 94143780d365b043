"""The API for ordered reductions. The daemon plans for a change within seconds."""

import time
from datetime import datetime
from typing import Any

from flask import Blueprint, Response, abort, jsonify

from hpd.core.errors import InputError, suggest
from hpd.core.timegrid import Stamp
from hpd.jobs.reduce import cancel, order_reduction
from hpd.report.reductions import read_reduction_rows
from hpd.report.tables import Row
from hpd.store.lock import is_daemon_running
from hpd.store.reductions import is_assessed
from hpd.web.service import caller, json_body, service

reductions = Blueprint("reductions", __name__, url_prefix="/api/reductions")

_PLANNING_WAIT_S, _LOOKS_EVERY_S = 20, 0.2
_TEXT, _NUMBER, _FLAG = (str,), (int, float), (bool,)
_KINDS: dict[tuple[type, ...], str] = {_TEXT: "text", _NUMBER: "a number", _FLAG: "true or false"}
_KEYS = {
    "zone": _TEXT,
    "start": _TEXT,
    "end": _TEXT,
    "to_kw": _NUMBER,
    "by_kw": _NUMBER,
    "reason": _TEXT,
    "firm": _FLAG,
}


@reductions.get("")
def all_of_them() -> Response:
    return jsonify(_rows())


@reductions.get("/<int:number>")
def one(number: int) -> Response:
    if not (rows := [row for row in _rows() if row["id"] == number]):
        abort(404, f"There is no reduction {number} in the last 31 days, or coming.")
    return jsonify(rows[0])


@reductions.post("")
def order() -> tuple[Response, int]:
    _require_operator()
    body, now = _checked(json_body()), service().now()
    number = order_reduction(
        service().config,
        service().database,
        zone=body.get("zone"),
        start=_stamp(body, "start") if "start" in body else now,
        end=_stamp(body, "end"),
        to_kw=body.get("to_kw"),
        by_kw=body.get("by_kw"),
        reason=body.get("reason", ""),
        now=now,
        is_firm=body.get("firm", False),
    )
    _await_planning(number)
    return one(number), 201


@reductions.delete("/<int:number>")
def cancel_one(number: int) -> Response:
    _require_operator()
    cancel(service().database, number, now=service().now())
    return one(number)


def _await_planning(number: int) -> None:
    """So that the answer can give the shortfall. If planning takes longer, that is null."""
    give_up_at = time.monotonic() + _PLANNING_WAIT_S
    while time.monotonic() < give_up_at:
        with service().database.read() as connection:
            if is_assessed(connection, number) or not is_daemon_running(connection):
                return
        time.sleep(_LOOKS_EVERY_S)


def _require_operator() -> None:
    if caller().role != "operator":
        abort(403, "Ordering or cancelling a reduction needs web.operator_token.")


def _rows() -> list[Row]:
    with service().database.read() as connection:
        return read_reduction_rows(connection, service().config, service().now())


def _checked(body: object) -> dict[str, Any]:
    if not isinstance(body, dict):
        raise InputError('Send an object, such as {"to_kw": 80, "end": "2025-01-21T19:00:00Z"}.')
    given = {key: value for key, value in body.items() if value is not None}
    for key, value in given.items():
        if key not in _KEYS:
            raise InputError(f"Unknown key {key[:40]!r}. {suggest(key[:40], _KEYS)}")
        if type(value) not in _KEYS[key] or (type(value) is int and abs(value) > 2**53):
            raise InputError(f"{key} must be {_KINDS[_KEYS[key]]}.")
    return given


def _stamp(body: dict[str, Any], key: str) -> Stamp:
    """A time with no offset is local."""
    try:
        moment = datetime.fromisoformat(body.get(key, ""))
        return int(moment.replace(tzinfo=moment.tzinfo or service().config.timezone).timestamp())
    except (ValueError, OverflowError):
        raise InputError(f"Give {key} as a time, such as 2025-01-21T19:00:00Z.") from None

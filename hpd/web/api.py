"""The JSON API."""

import json

from flask import Blueprint, Response, abort, jsonify, request

from hpd.errors import InputError
from hpd.publish.payload import encode, payload
from hpd.report.day import plan_document
from hpd.report.exports import KEYS, read_rows
from hpd.report.status import Status
from hpd.report.tables import Row, as_csv, plain
from hpd.store.plans import read_plan
from hpd.telemetry.posts import accept_post
from hpd.web.service import caller, service

api = Blueprint("api", __name__, url_prefix="/api")

_TABLE = f"<any({', '.join(map(repr, KEYS))}):name>"


@api.get("/status")
def status() -> Response:
    with service().database.read() as connection:
        return jsonify(Status.read(connection, service().config, service().now()).document())


@api.get("/zones")
def zones() -> Response:
    return jsonify(
        [
            {"zone": zone.id, "capacity_kw": zone.capacity_kw, "houses": zone.house_ids}
            for zone in service().config.zones
        ]
    )


@api.get("/zones/<zone>/plan")
def zone_plan(zone: str) -> Response:
    day = service().day(request.args.get("day", "today"))
    plan = None
    if any(zone == known.id for known in service().config.zones):
        with service().database.read() as connection:
            plan = read_plan(connection, zone, day)
    if plan is None:
        abort(404, f"There is no plan for zone {zone[:80]!r} on {day}.")
    return jsonify(plan_document(plan))


@api.get(f"/{_TABLE}")
def table(name: str) -> Response:
    return jsonify(plain(_rows(name)))


@api.get(f"/{_TABLE}.csv")
def table_as_csv(name: str) -> Response:
    # With a byte-order mark, Excel reads it as UTF-8.
    return Response(as_csv(KEYS[name], _rows(name)).encode("utf-8-sig"), mimetype="text/csv")


def _rows(name: str) -> list[Row]:
    chosen = {"zone": service().zone(), "house": request.args.get("house")}
    if chosen["house"]:
        service().config.house(chosen["house"])
    period = service().period()
    with service().database.read() as connection:
        return read_rows(connection, name, period, **{k: v for k, v in chosen.items() if v})


@api.get("/houses/<house>/plan")
def house_plan(house: str) -> Response:
    if not caller().may_see(house):  # before any look-up, which would tell who else exists
        abort(403, "This token may only read the plan of its own house.")
    config, day = service().config, service().day(request.args.get("day", "today"))
    if house not in config.houses:
        abort(404, f"There is no house {house[:80]!r}.")
    with service().database.read() as connection:
        plan = read_plan(connection, config.houses[house].zone, day, houses=[house])
    if not (plan and plan.houses):
        abort(404, f"There is no plan for {day}. Without one, a house follows its thermostat.")
    response = Response(encode(payload(plan, plan.houses[0])), mimetype="application/json")
    response.headers["Cache-Control"] = "private, no-cache"
    response.add_etag()
    response.make_conditional(request)
    return response


@api.post("/readings")
def readings() -> Response:
    if caller().role == "viewer":
        abort(403, "Posting readings needs web.operator_token, or the house's own token.")
    # A page on another site cannot make a browser send this type, nor so use its saved password.
    if not request.is_json:
        abort(415, "Send the readings with Content-Type: application/json.")
    try:
        body = json.loads(request.get_data())
    except (ValueError, RecursionError) as error:
        raise InputError(f"The body is not JSON: {error}.") from None
    house = caller().house
    receipt = accept_post(service().collector, body, [house] if house else None)
    return jsonify(receipt._asdict())

"""Ordered reductions, with what is planned for them and what they delivered."""

from datetime import datetime

import numpy as np
from sqlalchemy import Connection

from hpd.arrays import finite
from hpd.config import Config
from hpd.inputs.reductions import read_delivered, read_planned_kw
from hpd.report.tables import Column, Row, Table
from hpd.store.reductions import Reduction, read_reductions
from hpd.timegrid import DAY, Stamp, iso, local_text

_SHOWN_S = 31 * DAY  # either side of now


def read_reduction_rows(
    connection: Connection, config: Config, now: Stamp, back_s: int = _SHOWN_S
) -> list[Row]:
    found = read_reductions(connection, now - back_s, now + _SHOWN_S)
    return [_row(connection, config, order, now) for order in found]


def reductions_table(rows: list[Row], config: Config) -> Table:
    columns = [
        Column("id", "No.", "d"),
        Column("where", "Where"),
        Column("when", "When"),
        Column("state", "State"),
        Column("limit_kw", "Limit kW", ",.1f"),
        Column("expected_kw", "Before kW", ",.1f"),
        Column("planned_max_kw", "Planned max kW", ",.1f"),
        Column("mean_kw", "Mean kW", ",.1f"),
        Column("delivered_kw", "Delivered kW", ",.1f"),
        Column("over_minutes", "Over min", ",.0f", lambda minutes: minutes > 0),
        Column("basis", "Basis"),
    ]

    def shown(row: Row) -> Row:
        start, end = (
            local_text(int(datetime.fromisoformat(row[key]).timestamp()), config.timezone)
            for key in ("start", "end")
        )
        when = f"{start[:16]} to {end.removeprefix(start[:11])}"
        return {**row, "where": row["zone"] or "feeder head", "when": when}

    caption = (
        "Before is the mean load that was planned for the period before the order. Delivered is "
        "how far the load has been under that plan, so it includes the forecast's error. "
        "Planned max leaves out the safety margin, which the alerts include."
    )
    return Table("Ordered reductions", columns, list(map(shown, rows)), caption)


def _row(connection: Connection, config: Config, order: Reduction, now: Stamp) -> Row:
    _, planned_kw = read_planned_kw(connection, config, order.zone, order.start, order.end)
    delivered = read_delivered(connection, config, order, now)
    state = "coming" if now < order.start else "running" if now < order.end else "over"
    return {
        "id": order.id,
        "zone": order.zone or None,
        "start": iso(order.start),
        "end": iso(order.end),
        "state": "cancelled" if order.cancelled_at else state,
        "reason": order.reason,
        "limit_kw": order.limit_kw,
        "expected_kw": order.expected_kw,
        "planned_max_kw": finite(np.fmax.reduce(planned_kw)),
        **vars(delivered),
        "basis": None if delivered.mean_kw is None else delivered.basis,
    }

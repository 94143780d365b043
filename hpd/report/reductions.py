"""Ordered reductions, with what is planned for them and what they delivered."""

from datetime import datetime

import numpy as np
from sqlalchemy import Connection

from hpd.config import Config
from hpd.core.arrays import finite
from hpd.core.timegrid import DAY, Stamp, iso, local_text
from hpd.inputs.reductions import read_delivered, read_planned_since_kw, read_shortfall_kw
from hpd.report.tables import Column, Row, Table
from hpd.store.reductions import Reduction, read_reductions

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
        Column("shortfall_kw", "Shortfall kW", ",.1f", lambda kw: kw > 0),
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
        state = f"{row['state']}, firm" if row["firm"] else row["state"]
        return {**row, "where": row["zone"] or "feeder head", "when": when, "state": state}

    caption = (
        "Before is the mean load that was planned for the period before the order. Delivered is "
        "how far the load has been under that plan, so it includes the forecast's error. "
        "Planned max leaves out the safety margin, and the shortfall is how far the "
        "load is still expected to pass the limit."
    )
    return Table("Ordered reductions", columns, list(map(shown, rows)), caption)


def _row(connection: Connection, config: Config, order: Reduction, now: Stamp) -> Row:
    planned_kw = read_planned_since_kw(connection, config, order, order.known_at)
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
        "firm": bool(order.is_firm),
        "shortfall_kw": read_shortfall_kw(connection, config, order, now),
        **vars(delivered),
        "basis": None if delivered.max_kw is None else delivered.basis,
    }

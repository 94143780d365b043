"""The view of the feeder head's settled days."""

from sqlalchemy import Connection

from hpd.config import Config
from hpd.domain.outcomes import common_basis
from hpd.report.tables import Column, Table
from hpd.report.totals import BASIS, COVERAGE, over
from hpd.report.view import Tile, View
from hpd.report.words import BASES, number
from hpd.store.outcomes import read_head_outcomes
from hpd.store.summaries import Period


def head_views(connection: Connection, config: Config, period: Period) -> list[View]:
    """One, or none if no day of a head is settled."""
    if not (days := read_head_outcomes(connection, *period)):
        return []
    basis, minutes = (
        BASES[common_basis(d.basis for d in days)],
        over(sum, (d.overload_minutes for d in days)),
    )
    tiles = [
        Tile(
            "Highest load",
            number(over(max, (day.peak_kw for day in days))),
            "kW",
            f"Capacity {days[-1].capacity_kw:,g} kW; {number(minutes, ',.0f')} minutes over",
            basis,
            alarming=bool(minutes),
        ),
        Tile(
            "Peak charge",
            number(over(sum, (day.peak_cost for day in days)), ",.2f"),
            config.site.currency,
            "What these days add to the bill",
            basis,
        ),
    ]
    columns = [
        Column("day", "Day"),
        BASIS,
        COVERAGE,
        Column("peak_kw", "Peak kW", ",.1f"),
        Column("billed_peak_kw", "As billed kW", ",.1f"),
        Column("peak_cost", "Added to the charge", ",.2f"),
        Column("overload_minutes", "Overload min", ",.0f", lambda minutes: minutes > 0),
    ]
    table = Table("Day by day", columns, [vars(day) for day in reversed(days)])
    lead = "The zones' costs and savings leave out the head's peak charge."
    return [View("Feeder head", lead, tiles=tiles, blocks=[table])]

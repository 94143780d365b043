"""A house's blocks, beside what its contract allows."""

from datetime import date

from sqlalchemy import Connection

from hpd.config import Config
from hpd.core.timegrid import MINUTE, Stamp
from hpd.domain.contract import Contract
from hpd.inputs.commands import read_blocks
from hpd.report.tables import Column, Table
from hpd.report.words import clock, count


def blocks_table(
    connection: Connection, config: Config, house_id: str, day: date, now: Stamp
) -> list[Table]:
    """One table, or none for a house with no limits."""
    house, grid = config.houses.get(house_id), config.grid(day)
    if not (house and house.contract.has_limits):
        return []
    rows = [
        {
            **block._asdict(),
            "start": clock(block.start, config.timezone)
            + " the day before" * (block.start < grid.start),
            "end": "24:00" if block.end == grid.end else clock(block.end, config.timezone),
            "minutes": (block.end - block.start) // MINUTE,
            "state": "planned" if now < block.start else "under way" if now < block.end else "over",
            "verdict": "kept" if block.within_contract else "exceeded",
        }
        for _, block in read_blocks(connection, [house], grid, config.timezone, now)
    ]
    columns = [
        Column("number", "No.", "d"),
        Column("start", "From"),
        Column("end", "Until"),
        Column("minutes", "Minutes", "d"),
        Column("pause_minutes", "Pause before", "d"),
        Column("state", "State"),
        Column("verdict", "Contract", alarming=lambda verdict: verdict != "kept"),
    ]
    caption = (
        f"{count(len(rows), 'block')}, as sent until now and as planned from then on. "
        f"Its contract now: {_terms(house.contract)}."
    )
    return [Table("Blocks", columns, rows, caption)]


def _terms(contract: Contract) -> str:
    terms = {
        "at most {} minutes each": contract.max_block_minutes,
        "at most {} a day": contract.max_blocks_per_day,
        "at least {} minutes apart": contract.min_minutes_between_blocks,
    }
    return ", ".join(words.format(limit) for words, limit in terms.items() if limit is not None)

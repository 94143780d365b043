"""The view of a trial: hpd's days against the thermostats', from readings."""

from hpd.report.tables import Column, Table
from hpd.report.view import View
from hpd.report.words import count, number
from hpd.settlement.trial import CONFIDENCE, MIN_BLOCKS, Change, TrialResult

_FIGURES = {
    "peak_kw": ("Daily peak, kW", 1),
    "total_cost": ("Cost of energy and peak, a day", 1),
    "heat_pump_kwh": ("Heat pumps' kWh a day", 1),
    "warm_enough_rate": ("Worst house warm enough, % of the day", 100),
}


def trial_view(result: TrialResult, *, simulated: bool) -> View:
    lead = (
        f"{count(result.planned_blocks, 'block')} of days under hpd and {result.thermostat_blocks} "
        f"on thermostats, chosen at random. {'Simulated' if simulated else 'Measured'}, and "
        "adjusted for the outdoor temperature."
    )
    if not result.changes:
        return View(
            "Trial", lead, empty=f"Too few days to tell: each side needs {MIN_BLOCKS} blocks."
        )
    columns = [
        Column("figure", "Figure"),
        Column("thermostats", "Thermostats", ",.1f"),
        Column("change", "Change with hpd", "+,.1f"),
        Column("interval", f"{CONFIDENCE:.0%} interval"),
        Column("verdict", "So far"),
    ]
    caption = "The first day of each block is left out, as it inherits the heat of the last."
    rows = [_row(change) for change in result.changes]
    return View("Trial", lead, blocks=[Table("What hpd changes", columns, rows, caption)])


def _row(change: Change) -> dict[str, object]:
    label, scale = _FIGURES[change.figure]
    base, middle, low, high = (scale * value for value in change[1:])
    return {
        "figure": label,
        "thermostats": base,
        "change": middle,
        "interval": f"{number(low, '+,.1f')} to {number(high, '+,.1f')}",
        "verdict": "lower" if high < 0 else "higher" if low > 0 else "too close to tell",
    }

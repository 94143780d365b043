"""A day's plan in characters: price and load above each house's ON and OFF."""

from collections.abc import Iterator, Sequence

import numpy as np

from hpd.config import Config
from hpd.core.arrays import Floats
from hpd.core.series import Series
from hpd.core.timegrid import MINUTE, Grid, wall_clock
from hpd.domain.plans import HousePlan, Plan
from hpd.report.day import prediction_of
from hpd.report.plan import about
from hpd.report.sent import blocks_to_draw
from hpd.report.words import long_day, number

_BARS = "▁▂▃▄▅▆▇█"
_FIGURES_WIDTH = 22
_LONGEST_NAME = 16


def plan_lines(config: Config, plan: Plan, parts: Sequence[HousePlan], width: int) -> Iterator[str]:
    whole = config.grid(plan.day)
    name_width = min(max(6, *(len(part.house) for part in parts)), _LONGEST_NAME) + 1
    choices = [Grid.between(whole.start, whole.end, m * MINUTE) for m in (15, 20, 30, 60)]
    free_width = width - name_width - _FIGURES_WIDTH
    cells = next((grid for grid in choices if grid.slots <= free_width), choices[-1])

    def by_cell(values: Floats) -> Floats:
        return Series.means(plan.grid, values).mean(cells)

    def line(name: str, drawn: str, figures: str = "") -> str:
        name = name if len(name) < name_width else f"{name[: name_width - 2]}…"
        return f"{name:<{name_width}}{drawn:<{cells.slots}} {figures}".rstrip()

    yield f"Plan for {long_day(plan.day)}. {about(config, plan)}"
    yield line("", _hours(cells, config))
    price = plan.price_per_kwh
    prices = f"{number(price.min(), '.3g')} to {number(price.max(), '.3g')} {config.site.currency}"
    yield line("Price", _bars(by_cell(price), price.max()), f"{prices.strip()}/kWh")
    load = f"peak {number(plan.peak_kw)} of {plan.capacity_kw:g} kW"
    yield line("Load", _bars(by_cell(plan.feeder_kw), max(plan.capacity_kw, plan.peak_kw)), load)
    for part in parts:
        prediction = prediction_of(plan, part)
        marks = "·▒█" if part.controlled else "·░░"
        shares = by_cell(np.where(prediction.starts is None, np.nan, part.on))
        strip = "".join(
            " " if np.isnan(s) else "x" if held > 0.5 else marks[int(s > 0) + int(s > 0.99)]
            for s, held in zip(
                shares, by_cell(blocks_to_draw(config, part).astype(np.float64)), strict=True
            )
        )
        figures = f"{number(prediction.on_hours):>4} h, min {number(prediction.predicted_min_c)} °C"
        yield line(part.house, strip, figures if part.controlled else "own thermostat")
    alone = "  ░ on, predicted" * any(not part.controlled for part in parts)
    blocked = "  x blocked" * any(blocks_to_draw(config, part).any() for part in parts)
    yield f"█ on  ▒ partly on  · off{blocked}{alone}; {cells.step_s // MINUTE} min to a character"
    yield from (note.message for note in plan.notes)


def _hours(cells: Grid, config: Config) -> str:
    text = ""
    for cell, minute in enumerate(wall_clock(cells.starts, config.timezone)[1].tolist()):
        if minute % 180 == 0:
            text = text.ljust(cell) + f"{minute // 60:02}"
    return text


def _bars(values: Floats, top: float) -> str:
    low = np.nanmin(values, initial=0)
    heights = (values - low) / ((top - low) or 1) * len(_BARS)
    return "".join(" " if np.isnan(h) else _BARS[min(int(h), len(_BARS) - 1)] for h in heights)

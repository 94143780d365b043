"""The view of a backtest: what each method and risk level costs, and how warm it keeps."""

from collections.abc import Sequence
from typing import Literal, get_args

import numpy as np

from hpd.config import Config
from hpd.core.arrays import Floats
from hpd.core.timegrid import iso
from hpd.forecasting.dro import Method
from hpd.report.axes import number_axis
from hpd.report.charts import Chart, Label, Layer
from hpd.report.tables import Column, Row, Table
from hpd.report.view import Tile, View
from hpd.report.words import count, days_text, number
from hpd.store.replays import PLANTS, Replay, Summary, describe
from hpd.store.summaries import Period

_LABEL_SHARE = 0.13, 0.05  # of the chart's width and height


def policy_name(summary: Summary) -> str:
    return summary.method if summary.risk is None else f"{summary.method} {summary.risk:g}"


def leading_policy(replay: Replay) -> int:
    """The id of the first policy that plans, or else of the first."""
    planning = (id_ for id_, s in replay.policies.items() if s.method in get_args(Method))
    return next(planning, next(iter(replay.policies)))


def replay_rows(replay: Replay) -> list[Row]:
    shared = {"replay_id": replay.id, "created_at": iso(replay.created_at), "basis": "simulated"}
    return [shared | vars(replay.scenario) | vars(s) for s in replay.policies.values()]


def replay_view(config: Config, replay: Replay) -> View:
    scenario, summaries = replay.scenario, list(replay.policies.values())
    traits = {
        f"drawn within ±{scenario.mismatch:.0%} of their config": scenario.mismatch,
        "with heavy walls, sun, defrosting and hot water": scenario.unmodelled,
        "without learning": not scenario.learning,
        "without the guard": not scenario.guard,
    }
    houses = f"Houses simulated by {PLANTS[scenario.plant]},"
    lead = (
        f"{days_text(Period(scenario.first_day, scenario.last_day))}. {houses} in the "
        f"stored weather{''.join(f', {trait}' for trait, holds in traits.items() if holds)}."
    )
    if scenario.left_out:
        lead += f" Left out of every figure, for want of {describe(scenario.left_out)}."
    columns = [
        Column("method", "Method"),
        Column("risk", "Risk level", "g"),
        Column("mean_total_cost", "Total cost a day", ",.2f"),
        Column("mean_heat_pump_cost", "Energy cost a day", ",.2f"),
        Column("mean_peak_kw", "Mean peak kW", ",.1f"),
        Column("max_peak_kw", "Highest peak kW", ",.1f"),
        Column("mean_heat_pump_kwh", "kWh a day", ",.0f"),
        Column("stored_heat_kwh", "Stored kWh at end", "+,.0f"),
        Column("mean_indoor_c", "Mean °C", ".1f"),
        Column("cold_house_days", "Cold house-days", ".1%"),
        Column("warm_enough_rate", "Warm enough", ".1%"),
        Column("comfort_rate", "In band", ".1%"),
        Column("min_indoor_c", "Coldest °C", ".1f"),
        Column("overload_minutes", "Overload min", ",.0f", lambda minutes: minutes > 0),
        Column("starts_per_house_day", "Starts a day", ".1f"),
        Column("replans", "Re-plans", ",d"),
        Column("reflex_acts", "Reflex acts", ",d"),
        Column("fallback_days", "Days without a plan", ",d", lambda days: days > 0),
    ]
    table = Table("Every policy, simulated", columns, replay_rows(replay), export="replays")
    tiles = _tiles(replay.policies[leading_policy(replay)], summaries, config.site.currency)
    blocks = _cost_against_comfort(summaries, config.site.currency), table
    return View(f"Replay {replay.id}", lead, tiles=tiles, blocks=blocks)


def _tiles(own: Summary, summaries: Sequence[Summary], currency: str) -> list[Tile]:
    alone = next((s for s in summaries if s.method == "thermostat" and s is not own), None)

    def tile(label: str, name: str, form: str, unit: str) -> Tile:
        def text(summary: Summary) -> str:
            return number(getattr(summary, name), form).removesuffix("%")

        detail = f"Thermostats: {text(alone)} {unit}" if alone else count(own.days, "day")
        return Tile(f"{label}, {policy_name(own)}", text(own), unit, detail, "simulated")

    return [
        tile("Total cost a day", "mean_total_cost", ",.2f", currency),
        tile("Mean daily peak", "mean_peak_kw", ",.1f", "kW"),
        tile("Time in band", "comfort_rate", ".1%", "%"),
        tile("Coldest room", "min_indoor_c", ".1f", "°C"),
    ]


def _cost_against_comfort(summaries: Sequence[Summary], currency: str) -> Chart:
    comfort = np.array([100 * summary.comfort_rate for summary in summaries])
    cost = np.array([summary.mean_total_cost for summary in summaries])
    x = number_axis(comfort, least_span=2, steps=8, top=100, title="Worst house's time in band, %")
    layers = []
    for method in dict.fromkeys(summary.method for summary in summaries):
        own = [i for i, summary in enumerate(summaries) if summary.method == method]
        own.sort(key=lambda index: summaries[index].risk or 0)
        layers += [Layer("line", method, "", comfort[own], cost[own])] * (len(own) > 1)
        layers.append(Layer("dots", method, method, comfort[own], cost[own]))
    places = np.column_stack([x.share(comfort), (cost - cost.min()) / (np.ptp(cost) or 1)])
    labels = [
        Label(
            comfort[index],
            cost[index],
            policy_name(summaries[index]),
            summaries[index].method,
            side,
        )
        for index, side in _sides(places)
    ]
    return Chart(
        "Cost against comfort",
        f"{currency} a day, for energy and peak; simulated",
        x,
        layers,
        "Lower and further right is better. A line joins the risk levels of one method.",
        height="tall",
        least_span=abs(cost).max() / 20,
        labels=labels,
    )


def _sides(places: Floats) -> list[tuple[int, Literal["left", "right"]]]:
    """Put each label beside its dot. One that would cover another is left to the table."""
    size, taken = np.array(_LABEL_SHARE), list[Floats]()
    chosen: list[tuple[int, Literal["left", "right"]]] = []
    for index, place in enumerate(places):
        for sign in (-1, 1) if place[0] > 0.5 else (1, -1):
            middle = place + np.array([sign * 0.55 * size[0], 0])
            covers_a_dot = (abs(places - middle) < size / 2).all(axis=1).any()
            covers_a_label = any((abs(other - middle) < size).all() for other in taken)
            if 0.04 < middle[0] < 0.96 and not (covers_a_dot or covers_a_label):
                taken.append(middle)
                chosen.append((index, "left" if sign < 0 else "right"))
                break
    return chosen

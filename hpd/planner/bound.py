"""Bound."""

import numpy as np

from hpd.planner.relax import Relaxed
from hpd.planner.terms import Terms, committed, convolve


def lower_bound(terms: Terms, relaxed: Relaxed) -> float:
    houses, feeder, prices = terms.houses, terms.feeder, terms.prices
    cold, warm = relaxed.cold_price.clip(0, prices.cold), relaxed.warm_price.clip(0, prices.warm)
    limit, end = relaxed.limit_price.clip(0), relaxed.end_price.clip(0, prices.tank_end)
    fixed = (cold * houses.need_k - warm * houses.spare_k - limit * houses.headroom_k).sum()
    fixed += (end * houses.end_need_k).sum()
    limit[:, -1] -= end
    later = convolve((warm - cold)[:, ::-1], houses.indoor_pulse)
    later += convolve(limit[:, ::-1], houses.tank_pulse)
    load = relaxed.load_price.clip(0)
    for period, price in enumerate(feeder.peak_price):
        mine = feeder.period == period
        load[mine] *= min(1, price / max(load[mine].sum(), 1e-12))
        fixed += (price - load[mine].sum()) * feeder.least_peak_kw[period]
    cost = later[:, ::-1] * houses.heat_kw + houses.power_kw[:, None] * (feeder.energy_price + load)
    return float(
        fixed
        + (load * feeder.net_kw).sum()
        + np.where(committed(houses), cost, cost.clip(max=0)).sum()
    )

"""Put prices on the temperature bounds in place of enforcing them.

Any such prices give a lower bound, and the relaxation's give a close one.
"""

from dataclasses import dataclass

from hpd.arrays import Floats
from hpd.planner.relax import Relaxed
from hpd.planner.superposition import Superposition, convolve


@dataclass(frozen=True)
class Costs:
    """Beside its peaks and overloads, no schedule costs less than these add up to."""

    fixed: float
    on: Floats  # (house, slot)


@dataclass(frozen=True)
class Priced:
    """With no starts counted."""

    feeder: float  # the surcharges, with every heat pump off
    houses: Floats  # (house,): its bounds, with its heat pump off
    heat: Floats  # (house, slot): what an ON slot adds to those
    energy: Floats  # (house, slot)
    room: Floats  # (house, slot): what its room under the peak and the capacity is worth

    @property
    def on(self) -> Floats:
        return self.heat + self.energy


def priced_by(linear: Superposition, relaxed: Relaxed) -> Priced:
    houses, feeder = linear.houses, linear.feeder
    signed_price = feeder.surcharge_side[:, None] * relaxed.surcharge_paid
    extreme_kw = (feeder.surcharge_side[:, None] > 0) * houses.power_kw.sum(axis=0)
    most_beyond_kw = feeder.surcharge_side[:, None] * (extreme_kw - feeder.surcharge_level_kw)
    by_house = relaxed.end_price * houses.tank_end_rise_k + (
        relaxed.cold_price * houses.min_rise_k
        - (relaxed.cold_price - linear.prices.reserve).clip(min=0) * houses.reserve_k
        - relaxed.warm_price * houses.max_rise_k
        - relaxed.limit_price * houses.tank_headroom_k
    ).sum(axis=1)
    rewards = (feeder.surcharge_price.clip(max=0) * most_beyond_kw.clip(min=0)).sum()
    tank_price = relaxed.limit_price.copy()
    tank_price[:, -1] -= relaxed.end_price
    # Heat pays the prices of all later slots: a convolution, with time reversed.
    per_kw = convolve((relaxed.warm_price - relaxed.cold_price)[:, ::-1], houses.indoor_pulse)
    per_kw += convolve(tank_price[:, ::-1], houses.tank_pulse)
    return Priced(
        feeder=float(rewards - (signed_price * feeder.surcharge_level_kw).sum()),
        houses=by_house,
        heat=per_kw[:, ::-1] * houses.heat_kw,
        energy=houses.power_kw * (feeder.energy_price + signed_price.sum(axis=0)),
        room=houses.power_kw * (relaxed.load_worth - signed_price.sum(axis=0)),
    )

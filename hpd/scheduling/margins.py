"""The margins of one plan, from the past errors of its forecasts and of its houses' models."""

from dataclasses import dataclass

import numpy as np

from hpd.arrays import Floats
from hpd.config.planning import Risk
from hpd.forecast import per_slot
from hpd.plans import MarginKind, MarginUsed, Note
from hpd.risk.lead_times import forecast_margins, model_margins
from hpd.risk.methods import RiskSettings
from hpd.scheduling.zone_inputs import Forecast, ZoneInputs


@dataclass(frozen=True, kw_only=True)
class Margins:
    cold_k: Floats  # (slot,), outdoors
    warm_k: Floats
    power_kw: Floats
    model_cold_k: Floats  # (house, slot), indoors
    model_warm_k: Floats
    used: list[MarginUsed]
    notes: list[Note]


def margins_for(inputs: ZoneInputs, risk: Risk) -> Margins:
    horizon, per_hour = inputs.horizon, inputs.horizon.whole.slots_per_hour
    hours = range(horizon.first // per_hour, -(-horizon.day_end // per_hour))
    used: list[MarginUsed] = []
    notes: list[Note] = []

    def of_forecast(
        forecast: Forecast, settings: RiskSettings, name: str, unit: str, *kinds: MarginKind
    ) -> list[Floats]:
        found = forecast_margins(forecast.errors, forecast.lead_h, settings)
        sides = {kind: found.below if kind == "cold" else found.above for kind in kinds}
        time, lead_h = horizon.whole.hourly.starts.tolist(), forecast.lead_h.tolist()
        samples = found.samples.tolist()
        used.extend(
            MarginUsed(kind, time[h], lead_h[h], float(side[h]), settings.level, samples[h])
            for kind, side in sides.items()
            for h in hours
        )
        if (unknown := (found.samples[hours] == 0).sum()) and risk.method != "deterministic":
            message = (
                f"With fewer than {risk.min_days} days of {name} errors, the margins for "
                f"{unknown} h are the cautious prior of at least {settings.prior:g} {unit}."
            )
            notes.append(Note(f"prior_{name}_margin", message))
        return [per_slot(side, horizon.whole)[horizon.first :] for side in sides.values()]

    temperature, power, house = _settings(risk, len(inputs.fleet))
    cold_k, warm_k = of_forecast(inputs.outdoor_c, temperature, "temperature", "K", "cold", "warm")
    [power_kw] = of_forecast(inputs.net_load_kw, power, "power", "kW", "power")
    models = [model_margins(errors_k, house) for errors_k in inputs.model_errors_k]
    little_known = np.array([len(days) < risk.min_days for days in inputs.model_errors_k])
    if little_known.any() and risk.method != "deterministic" and house.prior:
        message = (
            f"With fewer than {risk.min_days} days of model errors, these keep up to "
            f"{house.prior:g} K further inside their bands: {inputs.zone.names(little_known)}."
        )
        notes.append(Note("prior_house_margin", message))
    return Margins(
        cold_k=cold_k,
        warm_k=warm_k,
        power_kw=power_kw,
        model_cold_k=per_slot(np.array([margins.below for margins in models]), horizon.grid),
        model_warm_k=per_slot(np.array([margins.above for margins in models]), horizon.grid),
        used=used,
        notes=notes,
    )


def _settings(risk: Risk, houses: int) -> list[RiskSettings]:
    temperature, power, house = risk.temperature, risk.power, risk.house
    each = [
        (temperature.level, temperature.bandwidth_k, temperature.prior_k),
        (power.level, power.bandwidth_kw, power.prior_kw_per_house * houses),
        (house.level, house.bandwidth_k, house.prior_k),
    ]
    return [RiskSettings(risk.method, *own, risk.min_days) for own in each]

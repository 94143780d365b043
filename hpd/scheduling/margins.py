"""The margins of one plan, from the past errors of its forecasts and of its houses' models."""

from dataclasses import dataclass, replace

import numpy as np

from hpd.config.planning import Risk
from hpd.core.arrays import Bools, Floats, take
from hpd.core.errors import some
from hpd.core.timegrid import iso
from hpd.domain.plans import MarginKind, MarginUsed, Note
from hpd.forecasting.dro import RiskSettings
from hpd.forecasting.forecasts import per_slot
from hpd.forecasting.lead_times import forecast_margins, model_margins, with_scatter
from hpd.forecasting.outliers import lone_outliers
from hpd.scheduling.zone_inputs import Forecast, ZoneInputs

_SUN_BANDWIDTH_W_M2, _SUN_PRIOR_W_M2 = 10, 200
_SURGE_FADES_HOURS = 2


@dataclass(frozen=True, kw_only=True)
class Margins:
    outdoor_cold_k: Floats  # (slot,)
    outdoor_warm_k: Floats
    dim_w_m2: Floats  # (slot,): less sun than forecast
    bright_w_m2: Floats
    net_load_kw: Floats  # as forecast, and with any surge that the feeder's meter shows
    power_kw: Floats
    export_kw: Floats  # less load or more PV than forecast; only where exports are limited
    power_risk: RiskSettings
    model_cold_k: Floats  # (house, slot), indoors
    model_warm_k: Floats
    used: list[MarginUsed]
    notes: list[Note]

    @property
    def guarded_load_kw(self) -> Floats:
        """All the load beside the heat pumps, with its margin."""
        return self.net_load_kw + self.power_kw


def margins_for(inputs: ZoneInputs, risk: Risk) -> Margins:
    horizon, per_hour = inputs.horizon, inputs.horizon.whole.slots_per_hour
    hours = range(horizon.first // per_hour, -(-horizon.day_end // per_hour))
    used: list[MarginUsed] = []
    notes: list[Note] = []

    def on_slots(hourly: Floats) -> Floats:
        return per_slot(hourly, horizon.whole)[horizon.first :]

    def without_outliers(
        forecast: Forecast, settings: RiskSettings, name: str, unit: str
    ) -> Forecast:
        errors = forecast.errors
        lone = lone_outliers(errors.value, errors.day, errors.time, settings.prior)
        if lone.any() and risk.method != "deterministic":
            _, first = np.unique(errors.time[lone], return_index=True)
            points = zip(errors.value[lone][first], errors.time[lone][first].tolist(), strict=True)
            listed = some(f"{value:+.1f} {unit} at {iso(time)}" for value, time in points)
            notes.append(Note("outliers_left_out", f"The {name} margins leave out {listed}."))
        return replace(forecast, errors=take(errors, ~lone))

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
        return [on_slots(side) for side in sides.values()]

    temperature, sun, power, house = _settings(risk, len(inputs.fleet))
    outdoor = without_outliers(inputs.outdoor_c, temperature, "temperature", "K")
    load = without_outliers(inputs.net_load_kw, power, "power", "kW")
    cold_k, warm_k = of_forecast(outdoor, temperature, "temperature", "K", "cold", "warm")
    [power_kw] = of_forecast(load, power, "power", "kW", "power")
    if inputs.unplanned_scatter_kw.any():
        power_kw = on_slots(
            with_scatter(load.errors, load.lead_h, power, inputs.unplanned_scatter_kw)
        )
    # If the feeder has just carried more than forecast and margin, expect that to fade slowly.
    net_load_kw = inputs.net_load_kw.value
    if (surge_kw := inputs.recent_other_kw - net_load_kw[0] - power_kw[0]) > 0:
        hours_on = np.arange(len(power_kw)) * horizon.grid.slot_hours
        net_load_kw = net_load_kw + surge_kw * np.exp(-hours_on / _SURGE_FADES_HOURS)
        notes.append(Note("load_surge", f"Load is {surge_kw:.1f} kW above forecast and margin."))
    export_kw = np.zeros_like(power_kw)
    if inputs.zone.export_limit_kw is not None:
        export_kw = on_slots(forecast_margins(load.errors, load.lead_h, power).below)
    ghi = inputs.ghi_w_m2
    sunlight = forecast_margins(ghi.errors, ghi.lead_h, sun)
    models = [model_margins(errors_k, house) for errors_k in inputs.model_errors_k]
    little_known = np.array([len(days) < risk.min_days for days in inputs.model_errors_k])
    if little_known.any() and risk.method != "deterministic" and house.prior:
        message = (
            f"With fewer than {risk.min_days} days of model errors, these keep up to "
            f"{house.prior:g} K further inside their bands: {inputs.zone.names(little_known)}."
        )
        notes.append(Note("prior_house_margin", message))
    return Margins(
        outdoor_cold_k=cold_k + outdoor.correction,
        outdoor_warm_k=warm_k - outdoor.correction,
        dim_w_m2=np.minimum(on_slots(sunlight.below) + ghi.correction, ghi.value) * (ghi.value > 0),
        bright_w_m2=(on_slots(sunlight.above) - ghi.correction) * (ghi.value > 0),
        net_load_kw=net_load_kw,
        power_kw=power_kw,
        export_kw=export_kw,
        power_risk=power,
        model_cold_k=per_slot(np.array([margins.below for margins in models]), horizon.grid),
        model_warm_k=per_slot(np.array([margins.above for margins in models]), horizon.grid),
        used=used,
        notes=notes,
    )


def with_thermostats_kw(inputs: ZoneInputs, margins: Margins, alone: Bools) -> Floats:
    """Net load and its margin, with the houses that are left alone counted in.

    Nobody knows when a fixed-speed one will run. So it adds its mean power, and to the margin the
    spread of a coin that lands on ON at its mean duty.
    """
    load_kw = margins.guarded_load_kw
    if not alone.any():
        return load_kw
    mean, cycling = inputs.modulated, alone & ~np.asarray(inputs.thermostat.modulates)
    duty, power_kw = mean.duty[cycling], inputs.running_kw[1][cycling]
    risk, known_kw = margins.power_risk, margins.power_kw.clip(min=0)
    radius = 0 if risk.method == "deterministic" else -np.log(risk.level)
    spread_kw = np.sqrt(2 * radius * (duty * (1 - duty) * power_kw**2).sum(axis=0))
    more_kw = np.minimum(
        np.hypot(known_kw, spread_kw) - known_kw, ((1 - duty) * power_kw).sum(axis=0)
    )
    return np.asarray(load_kw + mean.power_kw[alone].sum(axis=0) + more_kw)


def _settings(risk: Risk, houses: int) -> list[RiskSettings]:
    temperature, power, house = risk.temperature, risk.power, risk.house
    each = [
        (temperature.level, temperature.bandwidth_k, temperature.prior_k),
        (temperature.level, _SUN_BANDWIDTH_W_M2, _SUN_PRIOR_W_M2),
        (power.level, power.bandwidth_kw, power.prior_kw_per_house * houses),
        (house.level, house.bandwidth_k, house.prior_k),
    ]
    return [RiskSettings(risk.method, *own, risk.min_days) for own in each]

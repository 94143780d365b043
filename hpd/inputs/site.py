"""The forecasts and margins that a plan is made for, with every gap filled and noted."""

from dataclasses import dataclass
from datetime import date

import numpy as np
from sqlalchemy import Connection

from hpd.arrays import Floats, Ints
from hpd.config import Config
from hpd.errors import HpdError
from hpd.feeder import Zone
from hpd.forecast import Merged, per_slot, repeat_last_day
from hpd.inputs.forecasts import expected_net_load, expected_outdoor, lead_hours
from hpd.inputs.measurements import slot_means
from hpd.inputs.prices import prices_on
from hpd.plans import Note
from hpd.risk.lead_times import Margins, forecast_margins
from hpd.risk.methods import RiskSettings
from hpd.series import bridged
from hpd.store.plans import MarginKind, MarginUsed
from hpd.store.realised_errors import SITE, ErrorKind, read_forecast_errors
from hpd.timegrid import DAY, HOUR, Grid, Stamp, iso, local_text

_LONGEST_GAP_S = 3 * HOUR


class NoForecast(HpdError):
    """No temperature forecast covers the day."""


@dataclass(frozen=True)
class Horizon:
    """The slots that a plan decides: the day or what is left of it, then the look-ahead."""

    day: date
    as_of: Stamp
    whole: Grid  # from midnight
    first: int
    day_end: int

    @classmethod
    def of(cls, config: Config, day: date, now: Stamp) -> "Horizon":
        """A day that is over is planned as it would have been, from what was known then."""
        grid, planning = config.grid(day), config.planning
        as_of = now if now < grid.end else config.planning_time(day)
        ahead_s = 0 if planning.hold_tank else planning.lookahead_hours * HOUR
        whole = Grid.between(grid.start, grid.end + ahead_s, grid.step_s)
        return cls(day, as_of, whole, min(grid.next_edge(as_of), grid.slots - 1), grid.slots)

    @property
    def grid(self) -> Grid:
        return self.whole.part(self.first, self.whole.slots)

    @property
    def published(self) -> Grid:
        return self.whole.part(self.first, self.day_end)


@dataclass(frozen=True)
class SiteOutlook:
    """Per slot of the horizon."""

    outdoor_c: Floats
    cold_margin_k: Floats
    warm_margin_k: Floats
    price_per_kwh: Floats
    margins_used: list[MarginUsed]
    notes: list[Note]
    inputs: dict[str, object]


@dataclass(frozen=True)
class ZoneOutlook:
    net_load_kw: Floats
    power_margin_kw: Floats
    margins_used: list[MarginUsed]
    notes: list[Note]


def site_outlook(connection: Connection, config: Config, horizon: Horizon) -> SiteOutlook:
    whole, first = horizon.whole, horizon.first
    expected = expected_outdoor(connection, whole, horizon.as_of)
    notes = _check_temperatures(config, horizon, expected)
    outdoor_c = slot_means(bridged(repeat_last_day(expected.value, whole)))
    # What is repeated from the day before is a day older.
    issued_at = bridged(repeat_last_day(expected.issued_at, whole) - DAY * np.isnan(expected.value))

    risk, own = config.risk, config.risk.temperature
    own_risk = RiskSettings(risk.method, own.level, own.bandwidth_k, own.prior_k, risk.min_days)
    found = _Found.at(connection, config, horizon, ("outdoor_temp_c", SITE), issued_at, own_risk)
    notes += found.prior_notes("temperature", "K")
    prices = prices_on(
        connection, config, horizon.grid, day_end=horizon.published.end, as_of=horizon.as_of
    )
    return SiteOutlook(
        outdoor_c=outdoor_c[first:],
        cold_margin_k=per_slot(found.margins.below, whole)[first:],
        warm_margin_k=per_slot(found.margins.above, whole)[first:],
        price_per_kwh=prices.per_kwh,
        margins_used=found.used("cold") + found.used("warm"),
        notes=notes + prices.notes,
        inputs={
            "temperature_sources": expected.sources,
            "temperature_issued_at": iso(int(np.nanmax(expected.issued_at))),
        },
    )


def zone_outlook(
    connection: Connection, config: Config, zone: Zone, horizon: Horizon
) -> ZoneOutlook:
    whole, first = horizon.whole, horizon.first
    expected = expected_net_load(
        connection, config, zone, whole, day=horizon.day, as_of=horizon.as_of
    )
    load_kw, notes = expected.load_kw, []
    if np.isnan(load_kw).any():
        prior_kw = config.planning.prior_load_kw_per_house * len(zone.houses)
        load_kw = np.full(whole.slots, prior_kw)
        notes.append(
            Note("prior_load", f"There is no load history, so {prior_kw:g} kW is assumed.")
        )
    unknown_hours = np.isnan(expected.pv.value[first : horizon.day_end]).sum() * whole.slot_hours
    if expected.has_pv and unknown_hours:
        message = f"There is no PV forecast for {unknown_hours:.3g} h, so no PV is counted on then."
        notes.append(Note("no_pv_forecast", message))
    notes += _provenance(config, horizon, expected.pv, "pv", config.sources.pv)

    risk, own = config.risk, config.risk.power
    prior_kw = own.prior_kw_per_house * len(zone.houses)
    own_risk = RiskSettings(risk.method, own.level, own.bandwidth_kw, prior_kw, risk.min_days)
    subject: tuple[ErrorKind, str] = "net_load_kw", zone.id
    found = _Found.at(connection, config, horizon, subject, expected.issued_at, own_risk)
    return ZoneOutlook(
        net_load_kw=(load_kw - np.nan_to_num(expected.pv.value))[first:],
        power_margin_kw=per_slot(found.margins.above, whole)[first:],
        margins_used=found.used("power"),
        notes=notes + found.prior_notes("power", "kW"),
    )


def _check_temperatures(config: Config, horizon: Horizon, expected: Merged) -> list[Note]:
    missing = np.isnan(expected.value[horizon.first :])
    in_day = missing[: horizon.published.slots + 1]
    if in_day.all() or in_day.sum() * horizon.whole.step_s > _LONGEST_GAP_S:
        raise NoForecast(
            f"No temperature forecast known by {local_text(horizon.as_of, config.timezone)} "
            f"covers {horizon.day}. Import one with `hpd import forecasts`, or check [sources]."
        )
    notes = _provenance(config, horizon, expected, "temperature", config.sources.temperature)
    if missing.any():
        hours = missing.sum() * horizon.whole.slot_hours
        code = "forecast_gap" if in_day.any() else "short_forecast"
        message = f"The temperature forecast lacks {hours:.2g} h, filled in from the hours it has."
        notes.append(Note(code, message))
    return notes


def _provenance(
    config: Config, horizon: Horizon, expected: Merged, name: str, wanted: tuple[str, ...]
) -> list[Note]:
    """Note a forecast that is old, or that came from a source other than the first."""
    issued = expected.issued_at[horizon.first : horizon.day_end]
    if np.isnan(issued).all():
        return []
    if (newest := int(np.nanmax(issued))) < horizon.whole.start - DAY:
        message = (
            f"The last {name} forecast, of {local_text(newest, config.timezone)}, is used "
            "with the margins of its longer lead time."
        )
        return [Note(f"old_{name}_forecast", message)]
    if expected.sources and expected.sources[0] in wanted[1:]:
        message = f"The {name} forecast comes from {expected.sources[0]}, not {wanted[0]}."
        return [Note(f"{name}_source", message)]
    return []


@dataclass(frozen=True)
class _Found:
    """Margins for each hour from midnight."""

    horizon: Horizon
    risk: RiskSettings
    lead_h: Ints
    margins: Margins

    @classmethod
    def at(
        cls,
        connection: Connection,
        config: Config,
        horizon: Horizon,
        subject: tuple[ErrorKind, str],
        issued_at: Floats,
        risk: RiskSettings,
    ) -> "_Found":
        whole, as_of = horizon.whole, horizon.as_of
        since = as_of - (config.risk.window_days + 1) * DAY
        errors = read_forecast_errors(connection, *subject, since=since, as_of=as_of)
        lead_h = lead_hours(whole.hourly.starts, issued_at[: whole.slots : whole.slots_per_hour])
        return cls(horizon, risk, lead_h, forecast_margins(errors, lead_h, risk))

    @property
    def _published_hours(self) -> range:
        per_hour = self.horizon.whole.slots_per_hour
        return range(self.horizon.first // per_hour, -(-self.horizon.day_end // per_hour))

    def used(self, kind: MarginKind) -> list[MarginUsed]:
        values = self.margins.below if kind == "cold" else self.margins.above
        return [
            MarginUsed(
                kind=kind,
                time=self.horizon.whole.hourly.edge(hour),
                lead_h=int(self.lead_h[hour]),
                margin=float(values[hour]),
                risk=self.risk.level,
                samples=int(self.margins.samples[hour]),
            )
            for hour in self._published_hours
        ]

    def prior_notes(self, name: str, unit: str) -> list[Note]:
        hours = int((self.margins.samples[self._published_hours] == 0).sum())
        if not hours or self.risk.method == "deterministic":
            return []
        message = (
            f"With fewer than {self.risk.min_days} days of {name} errors, the margins for "
            f"{hours} h are the cautious prior of at least {self.risk.prior:g} {unit}."
        )
        return [Note(f"prior_{name}_margin", message)]

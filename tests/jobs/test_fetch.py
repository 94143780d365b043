from datetime import date, time
from types import SimpleNamespace

import numpy as np
import pytest

from hpd.core.quantities import Key, Quantity
from hpd.core.series import Series
from hpd.core.timegrid import HOUR, MINUTE, ONE_DAY, at_local
from hpd.inputs.measurements import Measurements
from hpd.inputs.plan_forecasts import read_net_load_forecast, read_outdoor_forecast
from hpd.inputs.prices import read_prices
from hpd.jobs.fetch import fetch_forecasts, fetch_outcomes
from hpd.scheduling.horizon import Horizon
from hpd.store.time_series import add_readings
from tests.support.providers import Answer, outdoor_c, price_per_mwh
from tests.support.publishing import rows
from tests.support.sourcing import DAY, NOW, Site

BOTH = {"temperature": ["open-meteo", "met-norway"], "pv": ["open-meteo", "forecast-solar"]}


def outlook(site, day=DAY):
    """What the plan would be made for."""
    horizon = Horizon.of(site.config, day, site.now)
    config, end = site.config, horizon.published.end
    with site.database.read() as connection:
        outdoor = read_outdoor_forecast(connection, config, horizon)
        load = read_net_load_forecast(connection, config, config.zones[0], horizon)
        prices = read_prices(connection, config, horizon.grid, day_end=end, as_of=site.now)
    notes = outdoor.notes + load.notes + prices.notes
    inputs = SimpleNamespace(outdoor_c=outdoor, net_load_kw=load, price_per_kwh=prices.per_kwh)
    return inputs, {note.code for note in notes if not note.code.startswith("prior")}


def test_without_sources_nothing_happens(config, database):
    assert fetch_forecasts(config, database, DAY, now=NOW, fall_back=True)
    fetch_outcomes(config, database, DAY - 2 * ONE_DAY, now=NOW)
    assert rows(database, "SELECT * FROM runs") == []


def test_one_fetch_gives_the_plan_all_it_needs(tmp_path, any_database, providers):
    site = Site(tmp_path, any_database, providers)
    site.configure(**BOTH, prices=["energy-charts", "tariff"], surcharge_per_kwh=0.2)
    assert site.fetch()
    inputs, codes = outlook(site)
    grid = site.config.grid(DAY)
    assert codes == set()
    assert inputs.outdoor_c.value[0] == pytest.approx(outdoor_c(grid.start), abs=0.3)
    prices = [price_per_mwh(stamp) / 1000 + 0.2 for stamp in grid.starts]
    assert inputs.price_per_kwh[:96] == pytest.approx(prices)
    assert inputs.net_load_kw.value[48] < inputs.net_load_kw.value[0] - 0.5
    [run] = site.runs
    used = {"temperature": "open-meteo", "pv": "open-meteo", "prices": "energy-charts"}
    assert (run.job, run.status, run.inputs, run.as_of) == ("fetch", "ok", used, NOW)
    assert site.alerts == []


def test_what_is_fresh_is_not_fetched_again(site):
    site.configure(prices=["energy-charts"])
    assert site.fetch()
    site.now += 30 * MINUTE
    assert site.fetch(fall_back=True)
    assert (len(site.providers.requests), len(site.runs)) == (3, 1)
    site.now += HOUR
    assert site.fetch()
    assert [request.provider for request in site.providers.requests[3:]] == ["open-meteo"] * 2


@pytest.mark.parametrize("fault", ["down", "429", "nulls", "cut-off"])
def test_the_next_source_is_taken_only_when_falling_back(site, fault):
    site.configure(**BOTH)
    site.providers.faults["open-meteo"] = fault
    assert not site.fetch()
    assert {request.provider for request in site.providers.requests} == {"open-meteo"}
    assert site.alerts == []

    site.now += 20 * MINUTE
    assert site.fetch(fall_back=True)
    assert site.fetch(fall_back=True)
    assert site.alerts == [
        ("temperature_source_failed", "open-meteo"),
        ("pv_source_failed", "open-meteo"),
    ]
    assert [run.status for run in site.runs] == ["failed", "degraded", "degraded"]
    assert outlook(site)[1] == {"temperature_source", "pv_source"}


def test_with_every_source_down_an_earlier_night_has_fetched_enough(site):
    site.configure(**BOTH)
    assert site.fetch()
    site.providers.faults = dict.fromkeys(["open-meteo", "met-norway", "forecast-solar"], "down")
    site.now += 48 * HOUR
    assert not site.fetch(DAY + 2 * ONE_DAY, fall_back=True)
    assert len(site.alerts) == 4
    assert "No source is left" in site.runs[-1].error
    assert outlook(site, DAY + 2 * ONE_DAY)[1] == {"old_temperature_forecast", "old_pv_forecast"}


def test_a_forecast_with_a_hole_is_kept_but_does_not_meet_the_need(site):
    def holed(request):
        answer = site.providers.usual(request)
        answer.body["hourly"]["temperature_2m"][30:33] = [None] * 3
        return answer

    site.configure(roofs=())
    site.providers.faults["open-meteo"] = holed
    assert not site.fetch(fall_back=True)
    assert "lacks temperature for 4 of the 36 h" in site.runs[0].error
    assert np.isfinite(outlook(site)[0].outdoor_c.value).all()


def test_late_prices_are_waited_for_without_fetching_the_weather_again(site):
    site.configure(prices=["energy-charts"])
    site.providers.faults["energy-charts"] = "late"
    assert not site.fetch()
    assert outlook(site)[1] == {"prices_repeated"}
    del site.providers.faults["energy-charts"]
    site.now += 5 * MINUTE
    assert site.fetch()
    assert len(site.providers.calls("open-meteo")) == 2
    assert outlook(site)[1] == set()


def test_prices_step_down_to_the_tariff(site):
    site.configure(prices=["energy-charts", "imported", "tariff"])
    site.providers.faults["energy-charts"] = "late"
    assert site.fetch(fall_back=True)
    assert [subject for _, subject in site.alerts] == ["energy-charts", "imported"]
    assert outlook(site)[1] == {"prices_from_tariff"}


def test_imported_prices_are_waited_for(site):
    site.configure(temperature=[], pv=[], prices=["imported"])
    assert not site.fetch()
    grid = site.config.grid(DAY)
    with site.database.write() as connection:
        key = Key(Quantity.PRICE, source="imported")
        add_readings(connection, key, Series.means(grid, np.ones(96)), known_at=NOW)
    assert site.fetch()
    assert site.providers.requests == []


def test_octopus_never_has_the_last_hour_and_that_is_enough(site):
    site.configure(timezone="Europe/London", prices=["octopus"])
    assert site.fetch()
    assert outlook(site)[1] == {"last_prices_repeated"}


@pytest.mark.parametrize("day", [date(2026, 3, 29), date(2026, 10, 25)])
@pytest.mark.parametrize("choice", [0, 1])
def test_a_day_with_a_clock_change_is_covered(site, day, choice):
    lists = {quantity: [names[choice]] for quantity, names in BOTH.items()}
    site.configure(**lists, prices=["energy-charts"])
    site.now = site.config.planning_time(day)
    assert site.fetch(day)
    inputs, codes = outlook(site, day)
    prices = [price_per_mwh(stamp) / 1000 for stamp in site.config.grid(day).starts]
    assert (codes, len(prices) in (92, 100)) == (set(), True)
    assert inputs.price_per_kwh[: len(prices)] == pytest.approx(prices)


@pytest.mark.parametrize("timezone", ["Pacific/Auckland", "Asia/Kathmandu", "America/Anchorage"])
def test_the_rest_of_today_needs_no_past_hours(site, timezone):
    site.configure(timezone=timezone, temperature=["met-norway"])
    site.now = at_local(DAY, time(12, 20), site.config.timezone)
    assert site.fetch()
    assert outlook(site)[1] == set()


def test_nothing_is_fetched_for_a_day_that_is_over(site):
    assert not site.fetch(DAY - 2 * ONE_DAY, fall_back=True)
    assert site.providers.requests == []


def test_a_site_without_a_place_is_told_so(site):
    site.configure(place=None)
    assert not site.fetch(fall_back=True)
    assert "Set site.latitude" in site.runs[0].error


def test_stopping_is_not_a_failure_of_the_source(site):
    site.configure(**BOTH, retries=2)
    site.providers.faults["open-meteo"] = lambda _: site.stop.set() or Answer(503)
    assert not site.fetch(fall_back=True)
    assert (len(site.providers.requests), site.alerts, site.runs) == (1, [], [])


def test_a_deprecated_api_still_serves_and_raises_an_alert(site):
    site.configure(temperature=["met-norway"])
    site.providers.faults["met-norway"] = lambda r: site.providers.usual(r)._replace(status=203)
    assert site.fetch()
    assert site.alerts == [("source_deprecated", "met-norway")]


def test_outcomes_are_labelled_and_give_way_to_a_sensor(site):
    grid = site.config.grid(DAY)
    site.now = grid.end + 20 * MINUTE
    with site.database.write() as connection:
        add_readings(connection, Key(Quantity.OUTDOOR_TEMP_C), Series.samples([grid.start], [9]))
    for _ in range(2):
        fetch_outcomes(site.config, site.database, DAY, now=site.now)
    with site.database.read() as connection:
        outdoor = Measurements(connection, grid, site.now).outdoor_c()
        pv = Measurements(connection, grid, site.now).zone_kw(site.config.zones[0], Quantity.PV_KW)
        before = Measurements(connection, grid, site.now - 1).outdoor_c()
    assert outdoor.source == ["measured"] + ["open-meteo"] * 96
    assert outdoor.value[-1] == outdoor_c(grid.end)
    assert set(pv.source) == {"open-meteo"}
    assert np.isnan(before.value[1:]).all()
    assert rows(site.database, "SELECT count(*) FROM readings") == [(1 + 25 + 24 + 24,)]
    assert [run.status for run in site.runs] == ["ok", "ok"]


def test_hours_to_come_are_never_stored_as_outcomes(site):
    site.now = at_local(DAY, time(12, 20), site.config.timezone)
    fetch_outcomes(site.config, site.database, DAY, now=site.now)
    last = rows(site.database, "SELECT max(start + length_s) FROM readings")
    assert (last, site.alerts) == ([(site.now - 20 * MINUTE,)], [])


@pytest.mark.parametrize("fault", ["down", "nulls"])
def test_missing_outcomes_raise_an_alert(site, fault):
    site.providers.faults["open-meteo"] = fault
    fetch_outcomes(site.config, site.database, DAY - 2 * ONE_DAY, now=NOW)
    assert site.alerts == [("outcomes_source_failed", "open-meteo")]
    assert rows(site.database, "SELECT * FROM readings") == []

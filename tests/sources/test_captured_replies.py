"""Each client against what its provider really sent."""

import json
from datetime import datetime

import numpy as np
import pytest

from hpd.connectors.sources.http import SourceError
from hpd.core.quantities import Quantity
from hpd.core.timegrid import DAY, HOUR
from tests.support.needs import shared
from tests.support.providers import Answer
from tests.support.reading import table


def captured(name):
    return json.loads(shared(f"services/replies/{name}.json").read_bytes())


def stamp(text):
    return int(datetime.fromisoformat(text).timestamp())


def serve(site, provider, body, now, **answer):
    site.now = now
    site.providers.faults[provider] = lambda _: Answer(**{"status": 200, "body": body} | answer)


def test_open_meteo(site):
    body = captured("open-meteo_forecast_hourly")
    serve(site, "open-meteo", body, stamp("2026-03-02T00:00+01:00"))
    found = site.ask("open-meteo", Quantity.OUTDOOR_TEMP_C)
    assert table(found)[0] == ("2026-03-01T23:00", 0, body["hourly"]["temperature_2m"][0])


def test_open_meteos_irradiance_is_for_the_hour_before_its_stamp(site):
    body = captured("open-meteo_forecast_hourly")
    site.configure(place=(body["latitude"], body["longitude"]), roofs=[(1, 0, 180)])
    serve(site, "open-meteo", body, stamp("2026-03-02T00:00+01:00"))
    found = site.ask("open-meteo", Quantity.PV_KW)
    suns = np.array(body["hourly"]["shortwave_radiation"][1 : len(found) + 1]) / 1000
    assert found.start[0] == site.now
    assert found.value == pytest.approx(0.88 * suns, abs=0.03)


@pytest.mark.parametrize("name", ["metno_compact_newyork", "metno_complete_london"])
def test_met_norway(site, name):
    reply = captured(name)
    steps = reply["data"]["properties"]["timeseries"]
    serve(site, "met-norway", reply["data"], stamp(steps[0]["time"]))
    found = site.ask("met-norway", Quantity.OUTDOOR_TEMP_C, end=site.now + 10 * DAY)
    assert found.value.tolist() == [
        s["data"]["instant"]["details"]["air_temperature"] for s in steps
    ]
    assert {HOUR, 6 * HOUR} <= set(np.diff(found.start))


@pytest.mark.parametrize("plan", ["public", "personal"])
def test_forecast_solar_adds_up_to_its_own_daily_energy(site, plan):
    body = captured(f"forecast-solar_estimate_{plan}")
    site.configure(timezone=body["message"]["info"]["timezone"], roofs=[(10, 30, 180)])
    day, watt_hours = next(iter(body["result"]["watt_hours_day"].items()))
    grid = site.config.grid(datetime.fromisoformat(day).date())
    serve(site, "forecast-solar", body, grid.start)
    found = site.ask("forecast-solar", Quantity.PV_KW, end=grid.end)
    assert len(found) == 24
    assert found.value.sum() == pytest.approx(watt_hours / 1000, rel=0.01)


def test_forecast_solar_is_left_alone_until_it_says(site):
    body = captured("forecast-solar_429")
    retry_at = stamp(body["message"]["ratelimit"]["retry-at"])
    serve(site, "forecast-solar", body, retry_at - 1800, status=429)
    for site.now, calls in ((retry_at - 1800, 1), (retry_at - 60, 1), (retry_at, 2)):
        with pytest.raises(SourceError):
            site.ask("forecast-solar", Quantity.PV_KW)
        assert len(site.providers.calls("forecast-solar")) == calls


def test_energy_charts(site):
    body = captured("energy-charts_price_hourly")
    serve(site, "energy-charts", body, body["unix_seconds"][0])
    found = site.ask("energy-charts", Quantity.PRICE, end=site.now + 9 * DAY)
    assert found.value == pytest.approx(np.array(body["price"]) / 1000)
    assert set(found.end - found.start) == {HOUR}


def test_octopus_over_two_pages(site):
    first, second = (captured(f"octopus_agile_page{page}") for page in (1, 2))
    site.providers.faults["octopus"] = lambda r: Answer(200, second if "page" in r.query else first)
    rates = (first["results"] + second["results"])[::-1][10:]
    site.now = stamp(rates[2]["valid_from"])
    found = site.ask(
        "octopus", Quantity.PRICE, start=site.now - site.now % HOUR, end=site.now + 9 * DAY
    )
    expected = {stamp(rate["valid_from"]): rate["value_inc_vat"] / 100 for rate in rates}
    assert len(found) > 180
    assert found.value == pytest.approx([expected[start] for start in found.start])

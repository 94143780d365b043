import pytest

from hpd.core.quantities import Quantity
from hpd.core.timegrid import HOUR, ONE_DAY
from hpd.jobs.backfill import backfill
from hpd.jobs.fetch import fetch_outcomes
from tests.support.providers import sun_height
from tests.support.publishing import rows
from tests.support.sourcing import DAY


def stored(site, table):
    query = (
        f"SELECT source, start, length_s, value FROM {table} JOIN series ON id = series_id "
        "WHERE quantity = 'ghi_w_m2' AND zone = '' AND house = ''"
    )
    return rows(site.database, query)


def test_open_meteo_gives_irradiance_with_every_temperature_even_without_roofs(site):
    site.configure(roofs=())
    fetch_outcomes(site.config, site.database, DAY - 2 * ONE_DAY, now=site.now)
    past = stored(site, "readings")
    assert len(past) == 24
    for source, start, length_s, value in past:
        assert (source, length_s) == ("open-meteo", HOUR)
        assert value == pytest.approx(600 * sun_height(start + HOUR // 2, 52.52, 13.405), abs=0.1)
    backfill(site.config, site.database, 2, now=site.now)
    assert (len(stored(site, "readings")), len(stored(site, "forecasts"))) == (48, 2 * 48)
    assert site.fetch()
    hours = {start for _, start, *_ in stored(site, "forecasts")}
    assert hours >= set(site.config.grid(DAY).hourly.starts.tolist())


def test_met_norways_irradiance_is_the_clear_sky_dimmed_by_its_clouds(site):
    site.configure(roofs=(), temperature=["met-norway"])
    site.providers.cloud_percent = 0
    assert site.fetch()
    clear = {start: value for _, start, _, value in stored(site, "forecasts")}
    noon = site.config.grid(DAY).start + 12 * HOUR
    # The sun then stands 16° high, and Haurwitz gives 1098 sin(h) exp(-0.059 / sin(h)).
    assert (clear[noon], clear[noon - 8 * HOUR]) == (pytest.approx(247, abs=8), 0)
    assert noon + 72 * HOUR in clear  # among its six-hour steps

    site.now += 2 * HOUR
    site.providers.cloud_percent = 100
    overcast = site.ask("met-norway", Quantity.GHI_W_M2)
    assert overcast.value[overcast.start == noon] == pytest.approx(0.35 * clear[noon], abs=0.1)


@pytest.mark.parametrize("value", ["absent", None, 9999])
@pytest.mark.parametrize("source", ["open-meteo", "met-norway"])
def test_missing_irradiance_is_noted_and_fails_no_fetch(site, source, value):
    def spoilt(request):
        answer = site.providers.usual(request)
        hourly = answer.body["hourly"]
        del hourly["shortwave_radiation"]
        if value != "absent":
            hourly["shortwave_radiation"] = [value] * len(hourly["time"])
        return answer

    site.configure(roofs=(), temperature=[source])
    site.providers.faults["open-meteo"] = spoilt
    site.providers.cloud_percent = None if value == "absent" else value
    assert site.fetch(fall_back=True)
    fetch_outcomes(site.config, site.database, DAY - 2 * ONE_DAY, now=site.now)
    noted = [(run.status, [note.code for note in run.notes]) for run in site.runs]
    assert noted == [("ok", ["no_irradiance"])] * 2
    assert stored(site, "forecasts") == stored(site, "readings") == site.alerts == []

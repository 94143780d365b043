import pytest

from hpd.core.timegrid import ONE_DAY
from hpd.jobs.backfill import backfill
from hpd.jobs.check import check
from hpd.jobs.fetch import fetch_outcomes
from hpd.jobs.plan import plan_day
from tests.support.history import Inline, codes
from tests.support.publishing import rows
from tests.support.sourcing import DAY


def verdicts(site):
    return {(f.subject, f.verdict): f.message for f in check(site.config, now=site.now)}


def test_after_a_backfill_the_first_night_has_real_margins(site):
    outdoors, _ = backfill(site.config, site.database, 12, now=site.now)
    count = rows(site.database, "SELECT count(*) FROM forecasts")
    assert outdoors.is_enough
    assert outdoors.rms == pytest.approx(1.3, abs=0.7)
    backfill(site.config, site.database, 12, now=site.now)
    assert rows(site.database, "SELECT count(*) FROM forecasts") == count
    leads = "SELECT DISTINCT (start - issued_at) / 3600 FROM forecasts ORDER BY 1"
    assert rows(site.database, leads) == [(18,), (42,)]  # none counts as known before it was out
    site.fetch()
    [result] = plan_day(site.config, site.database, Inline(), DAY, now=site.now)
    assert "prior_temperature_margin" not in codes(result.plan)


def test_check_tries_every_source_and_says_which_fails(site):
    site.configure(temperature=["open-meteo", "met-norway"], prices=["energy-charts", "tariff"])
    assert not any(verdict == "failed" for _, verdict in verdicts(site))
    site.providers.faults["open-meteo"] = "down"
    found = verdicts(site)
    assert "open-meteo answered with HTTP 503" in found["temperature", "failed"]
    assert "met-norway" in found["temperature", "ok"]
    assert "hpd backfill" in found["history", "warning"]


def test_a_variable_that_the_model_lacks_costs_only_itself(site):
    def lacking(request):
        answer = site.providers.usual(request)
        hourly = answer.body["hourly"]
        for name in hourly.keys() & {"temperature_2m_previous_day2", "diffuse_radiation"}:
            hourly[name] = [None] * len(hourly["time"])
            answer.body["hourly_units"][name] = "undefined"
        return answer

    site.providers.faults["open-meteo"], warnings = lacking, []
    outdoors, _ = backfill(site.config, site.database, 3, now=site.now, warn=warnings.append)
    assert outdoors.days == 3
    named = [warning.split()[3] for warning in warnings]
    assert named == ["temperature_2m_previous_day2", "diffuse_radiation"]


def test_days_beyond_the_forecast_api_have_the_same_truth_as_live_ones(site):
    day = DAY - 200 * ONE_DAY
    fetch_outcomes(site.config, site.database, day, now=site.now)
    [request] = site.providers.requests
    assert (request.path, site.alerts) == ("/previous/v1/forecast", [])
    assert "previous_day" not in request.query["hourly"]

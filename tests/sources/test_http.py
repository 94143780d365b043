import pytest

from hpd.connectors.sources.http import MAX_REPLY_BYTES, SourceError
from hpd.core.quantities import Quantity
from hpd.core.timegrid import DAY, HOUR
from tests.support.providers import Answer
from tests.support.publishing import rows

TEMPERATURE = Quantity.OUTDOOR_TEMP_C


def spoilt(site, spoil):
    def answer(request):
        usual = site.providers.usual(request)
        spoil(usual.body["hourly"])
        return usual

    return answer


def test_retries_are_bounded_and_back_off(site):
    site.configure(retries=3)
    site.providers.faults["open-meteo"] = "down"
    with pytest.raises(SourceError, match="HTTP 503"):
        site.ask("open-meteo", TEMPERATURE)
    assert len(site.providers.requests) == 4
    assert [int(s // 2**n) for n, s in enumerate(site.stop.seconds)] == [1, 1, 1]


@pytest.mark.parametrize("later_s", [HOUR, -5 * HOUR], ids=["in time", "after a clock step"])
def test_a_rate_limit_is_honoured_by_later_jobs_too(site, later_s):
    site.configure(retries=3)
    site.providers.faults["open-meteo"] = "429"
    for _ in range(2):
        with pytest.raises(SourceError, match="will not be asked for 54 min"):
            site.ask("open-meteo", TEMPERATURE)
    assert len(site.providers.requests) == 1
    site.providers.faults.clear()
    site.now += later_s
    assert site.ask("open-meteo", TEMPERATURE)


@pytest.mark.parametrize(
    ("limit", "past_midnight_s", "free_at_s"),
    [("Hourly", 5, 60), ("Daily", 5, 60), ("Hourly", 60, HOUR + 60), ("Daily", HOUR, DAY + 60)],
)
def test_open_meteos_limits_reset_within_the_first_minute(site, limit, past_midnight_s, free_at_s):
    midnight = site.now - site.now % DAY
    refusal = {"error": True, "reason": f"{limit} API request limit exceeded."}
    site.providers.faults["open-meteo"] = lambda _: Answer(429, refusal)
    for seconds in (past_midnight_s, free_at_s - 30, free_at_s):
        site.now = midnight + seconds
        with pytest.raises(SourceError):
            site.ask("open-meteo", TEMPERATURE)
    asked_at = [request.at - midnight for request in site.providers.requests]
    assert asked_at == [past_midnight_s, free_at_s]


def test_a_silent_or_endless_reply_is_given_up(site):
    site.providers.faults["open-meteo"] = lambda _: Answer(200, b" " * (MAX_REPLY_BYTES + 1))
    with pytest.raises(SourceError, match="more than 4 MiB"):
        site.ask("open-meteo", TEMPERATURE)
    site.configure(timeout_seconds=0.2)
    site.providers.faults["open-meteo"] = "hang"
    with pytest.raises(SourceError, match=r"did not answer within 0\.2 s"):
        site.ask("open-meteo", TEMPERATURE)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda hourly: hourly["temperature_2m"].__setitem__(5, 280), "impossible temperature"),
        (lambda hourly: hourly["temperature_2m"].__setitem__(5, 40), "jump"),
        (lambda hourly: hourly["temperature_2m"].pop(), "for each of its times"),
        (lambda hourly: hourly["time"].reverse(), "out of order"),
    ],
)
def test_an_implausible_reply_is_not_believed(site, spoil, message):
    site.providers.faults["open-meteo"] = spoilt(site, spoil)
    with pytest.raises(SourceError, match=message):
        site.ask("open-meteo", TEMPERATURE)


def test_met_norway_is_cached_as_its_terms_ask(site):
    for wait_s in (0, 600, 1300):
        site.now += wait_s
        assert site.ask("met-norway", TEMPERATURE)
    first, second = site.providers.requests
    assert "If-Modified-Since" in second.headers.keys() - first.headers.keys()


def test_all_roofs_take_one_request_and_the_sunnier_side_gives_more(site):
    def kwh(*roofs):
        site.configure(roofs=roofs)
        return site.ask("open-meteo", Quantity.PV_KW).value.sum()

    south, north = kwh((1, 40, 180)), kwh((1, 40, 0))
    assert south > 2 * north > 0
    assert kwh((1, 40, 180), (1, 40, 0)) == pytest.approx(south + north, abs=0.02)
    assert len(site.providers.requests) == 3


def test_a_key_reaches_neither_log_nor_database(site, capfd):
    site.configure(api_key='"s3cret-key"', pv=["forecast-solar"])
    site.providers.api_key = "another"
    assert not site.fetch(fall_back=True)
    told = str([site.runs, rows(site.database, "SELECT * FROM alerts"), capfd.readouterr()])
    assert "Invalid API key ***" in told
    assert "s3cret" not in told + str(rows(site.database, "SELECT * FROM memos"))


def test_met_norway_is_not_called_on_the_hour_nor_again_after_a_bad_reply(site):
    def implausible(request):
        usual = site.providers.usual(request)
        usual.body["properties"]["timeseries"].reverse()
        return usual

    site.providers.faults["met-norway"] = implausible
    site.now -= site.now % HOUR
    for wait_s in (0, 300):
        site.now += wait_s
        with pytest.raises(SourceError):
            site.ask("met-norway", TEMPERATURE)
    assert site.stop.seconds[0] >= 60
    assert len(site.providers.requests) == 1

import csv
import json
import re
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

import jsonschema
import pytest
import requests
from prometheus_client.parser import text_string_to_metric_families

from hpd.connectors.publish.payload import schema
from hpd.core.errors import InputError
from hpd.domain.plans import Note
from hpd.store.alerts import clear, raise_alert
from hpd.web.app import create_app
from hpd.web.service import Service
from tests.support.history import DAY
from tests.support.needs import ROOT
from tests.support.publishing import rows

OPERATOR, VIEWER, H1 = "o" * 20, "v" * 20, "1" * 20
TOKENS = {"operator_token": OPERATOR, "viewer_token": VIEWER, "house_tokens": {"h1": H1}}
READING = {"quantity": "indoor_temp_c", "value": 20.5}


def ask(url, token=None, method="GET", **options):
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    return requests.request(method, url, headers=headers | options.pop("headers", {}), **options)


@pytest.fixture
def routes(lived):
    """Every route that the application has, so that a new one cannot be forgotten."""
    app = create_app(Service(lived.config, lived.database, None, int, bool, None))
    values = {"house": "h2", "zone": "z1", "name": "house-days", "number": 1}
    return [
        (
            min(rule.methods - {"HEAD", "OPTIONS"}),
            rule.build({k: values[k] for k in rule.arguments})[1],
        )
        for rule in app.url_map.iter_rules()
        if rule.rule != "/healthz"
    ]


def test_a_wrong_or_missing_token_is_turned_away_on_every_route_but_healthz(served, routes):
    url = served(**TOKENS)
    assert len(routes) > 12
    for method, path in [*routes, ("GET", "/nowhere")]:
        for token in (None, "x" * 20, OPERATOR[:-1]):
            assert ask(url + path, token, method).status_code == 401, path
    assert ask(f"{url}/healthz").json() == {"status": "ok"}


def test_each_role_gets_its_own_routes(served, routes):
    url = served(**TOKENS)
    for method, path in routes:
        if path.startswith("/api/reductions"):  # the other roles have a test of their own
            assert ask(url + path, H1, method).status_code == 403
            continue
        body = {"json": READING | {"house": "h2"}} if method == "POST" else {}
        found = [
            ask(url + path, token, method, **body).status_code for token in (OPERATOR, VIEWER, H1)
        ]
        assert found == [200, 403 if body else 200, 403], path
    assert requests.get(url, auth=("anyone", VIEWER)).status_code == 200


def test_a_house_reads_its_own_plan_with_an_etag(served):
    url = served(**TOKENS) + "/api/houses/h1/plan"
    first = ask(url, H1)
    jsonschema.validate(first.json(), schema())
    assert ask(url, H1, headers={"If-None-Match": first.headers["ETag"]}).status_code == 304
    assert ask(f"{url}?day=yesterday", H1).headers["ETag"] != first.headers["ETag"]
    assert ask(f"{url}?day=tomorrow", H1).status_code == 404


def test_a_house_posts_its_own_readings_and_faults_are_counted(served, database):
    url = served(database, **TOKENS) + "/api/readings"
    body = [READING, {"quantity": "tank_temp_c", "value": "unavailable"}]
    assert ask(url, H1, "POST", json=body).json() == {"accepted": 1, "faults": {"unavailable": 1}}
    assert (
        ask(url, H1, "POST", json={"quantity": "feeder_kw", "zone": "z1", "value": 1}).status_code
        == 403
    )
    assert (
        ask(url, H1, "POST", data="{", headers={"Content-Type": "application/json"}).status_code
        == 400
    )
    served.collector.flush()
    assert rows(database, "SELECT house, value FROM readings JOIN series ON id = series_id") == [
        ("h1", 20.5)
    ]


def test_without_tokens_only_this_machine_is_answered_and_nothing_can_be_posted(served):
    url = served()
    assert ask(url).status_code == 200
    assert ask(url, headers={"Host": "other.example.org"}).status_code == 403
    assert ask(f"{url}/api/readings", method="POST", json=READING).status_code == 403


def test_a_short_token_is_refused_without_being_repeated(served):
    with pytest.raises(InputError, match="16 to 512") as refusal:
        served(operator_token="hunter2")
    assert "hunter2" not in str(refusal.value)


def test_health_follows_the_daemon(served):
    assert ask(f"{served(healthy=False)}/healthz").status_code == 503


def test_metrics_hold_all_that_the_alert_rules_use_and_name_no_house(served):
    text = ask(f"{served()}/metrics").text
    families = {family.name: family for family in text_string_to_metric_families(text)}
    assert set(re.findall(r"hpd_\w+", (ROOT / "deploy/prometheus-alerts.yml").read_text())) <= set(
        families
    )
    [planned] = families["hpd_plan_peak_kw"].samples
    assert planned.labels == {"zone": "z1", "day": "today"}
    assert not re.search(r"\bh[123]\b", text)


def test_a_table_is_the_same_as_json_and_csv(served):
    url = f"{served()}/api/house-days"
    as_json = ask(f"{url}?house=h1").json()
    as_csv = list(
        csv.DictReader(ask(f"{url}.csv?house=h1").content.decode("utf-8-sig").splitlines())
    )
    assert [float(row["heat_pump_kwh"]) for row in as_csv] == [
        row["heat_pump_kwh"] for row in as_json
    ]
    assert [row["basis"] for row in as_json] == ["simulated"] * 3


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("/plan?day=<script>", 400),
        ("/history?from=2025-02-01&to=2025-01-01", 400),
        ("/risk?from=1990-01-01", 400),
        ("/plan?zone=<script>", 404),
        ("/houses/<script>", 404),
        ("/replays?id=9", 404),
        ("/houses?page=-3", 200),
    ],
)
def test_a_bad_query_gets_a_page_that_says_so(served, path, status):
    answer = ask(served() + path)
    assert (answer.status_code, answer.headers["Content-Type"][:9]) == (status, "text/html")
    assert "<script>" not in answer.text


def test_a_body_that_is_too_large_is_refused_in_json(served):
    address = urlsplit(served())
    with closing(HTTPConnection(address.hostname, address.port)) as connection:
        connection.request("POST", "/api/readings", headers={"Content-Length": str(3 << 20)})
        answer = connection.getresponse()
        assert (answer.status, answer.headers["Content-Type"]) == (413, "application/json")
        assert "2 MiB" in json.load(answer)["error"]


def test_the_api_has_the_live_view(served):
    url = served()
    live = requests.get(f"{url}/api/live", timeout=30).json()
    assert sorted(house["house"] for house in live["houses"]) == ["h1", "h2", "h3"]
    assert requests.get(f"{url}/api/status", timeout=30).json()["live"] == live
    [one] = requests.get(f"{url}/api/live?house=h2", timeout=30).json()["houses"]
    assert one in live["houses"]


def test_the_api_has_the_open_alerts(served, lived, database):
    grid = lived.config.grid(DAY)
    with database.write() as connection:
        for house in ("h1", "h2"):
            note = Note("sensor_silent", "The sensor is silent.")
            raise_alert(connection, note, subject=house, day=DAY, now=grid.start)
        clear(connection, [("sensor_silent", "h1")], grid.edge(1))
    alerts = requests.get(f"{served(database)}/api/alerts", timeout=30).json()
    assert [(alert["subject"], alert["state"]) for alert in alerts] == [("h2", "open")]


def test_only_the_operator_orders_and_cancels_a_reduction(served, database):
    url = served(database, **TOKENS) + "/api/reductions"
    body = {"to_kw": 12, "end": "2025-01-21T19:00", "reason": "<b>works</b>"}
    assert ask(url, VIEWER, "POST", json=body).status_code == 403
    for bad in (
        [],
        body | {"to_kw": "12"},
        body | {"to_kw": True},
        body | {"end": "soon"},
        body | {"kw": 1},
    ):
        assert ask(url, OPERATOR, "POST", json=bad).status_code == 400
    answer = ask(url, OPERATOR, "POST", json=body)
    assert (answer.status_code, answer.json()["state"]) == (201, "running")
    assert (answer.json()["firm"], answer.json()["shortfall_kw"]) == (False, None)
    assert answer.json()["end"] == "2025-01-22T00:00:00Z"
    assert ask(url, VIEWER).json() == [answer.json()]
    assert ask(f"{url}/1", VIEWER, "DELETE").status_code == 403
    assert ask(f"{url}/1", OPERATOR, "DELETE").json()["state"] == "cancelled"
    assert ask(f"{url}/1", OPERATOR, "DELETE").status_code == 400
    assert ask(url, OPERATOR, "POST", json=body | {"firm": "yes"}).status_code == 400
    assert ask(url, OPERATOR, "POST", json=body | {"firm": True}).json()["firm"] is True

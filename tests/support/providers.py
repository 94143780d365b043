"""One local HTTP server that answers as each provider does, for any date, on the test's clock.

    with closing(FakeProviders(now=lambda: clock.now)) as providers:
        config = make_config(folder, providers.toml(temperature=["open-meteo", "met-norway"]))
        providers.faults["open-meteo"] = "down"  # or any other of FAULTS; delete it to recover

Its weather and prices are made up: see `outdoor_c` and `price_per_mwh`.
"""

import gzip
import json
import math
import random
import threading
from datetime import UTC, date, datetime, time, timedelta
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import parse_qsl, urlencode, urlsplit
from zoneinfo import ZoneInfo

from hpd.core.timegrid import DAY, HOUR, ONE_DAY, at_local, iso, local_date, midnight

NAMES = "open-meteo", "met-norway", "forecast-solar", "energy-charts", "octopus"
FAULTS = "down", "429", "nulls", "cut-off", "hang", "late"  # "late" holds back tomorrow's prices

BERLIN, LONDON = ZoneInfo("Europe/Berlin"), ZoneInfo("Europe/London")
_QUARTER_HOURS_FROM = midnight(date(2025, 10, 1), BERLIN)


def outdoor_c(stamp, days_ahead=0):
    """The weather that comes; or a forecast of it, whose error grows with the lead."""
    real = 2 + 4 * math.sin(math.tau * stamp / DAY) + 3 * math.sin(stamp / DAY)
    return round(real + days_ahead * random.Random(stamp // DAY).gauss(0, 0.8), 1)


def sun_height(stamp, latitude, longitude):
    """The sine of the sun's elevation, roughly, or 0 at night."""
    declination = math.radians(-23.44) * math.cos(math.tau * (stamp / DAY + 10) / 365.2422)
    angle, north = math.tau * (stamp % DAY / DAY - 0.5 + longitude / 360), math.radians(latitude)
    level = math.sin(north) * math.sin(declination)
    return max(0, level + math.cos(north) * math.cos(declination) * math.cos(angle))


def price_per_mwh(stamp):
    """Negative for some hours of each day."""
    return round(70 - 90 * math.cos(math.tau * (stamp % DAY - 2 * HOUR) / DAY), 2)


class Request(NamedTuple):
    provider: str
    path: str
    query: dict
    headers: dict
    at: int


class Answer(NamedTuple):
    status: int
    body: object = b""  # bytes, or else what is sent as JSON
    headers: dict | None = None


class FakeProviders:
    """``faults`` maps a provider to one of FAULTS, or to a function from Request to Answer."""

    def __init__(self, now, timezone="America/New_York"):
        self.now, self.timezone = now, ZoneInfo(timezone)
        self.faults, self.requests = {}, []
        self.api_key = None  # if set, Open-Meteo and Forecast.Solar ask for it
        self.cloud_percent = 60
        self._closed = threading.Event()
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.providers = self
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=[0.01], daemon=True).start()

    def toml(self, *, api_key=None, **keys):
        """The [sources] tables, with every URL pointing here. Keywords set its keys."""
        lists = {name: ["open-meteo"] for name in ("temperature", "pv", "outcomes")}
        own = lists | {"retries": 0, "timeout_seconds": 10} | keys
        secret = f"api_key = {api_key}" if api_key else ""
        extras = {
            "open-meteo": f'{secret}\nprevious_runs_url = "{self.url}/open-meteo/previous"',
            "met-norway": 'contact = "feeder@example.org"',
            "forecast-solar": secret,
            "energy-charts": 'bidding_zone = "DE-LU"',
            "octopus": 'product = "AGILE-24-10-01"\nregion = "C"',
        }
        tables = [f'[sources.{n}]\nurl = "{self.url}/{n}"\n{extras[n]}' for n in NAMES]
        lines = [f"{key} = {json.dumps(value)}" for key, value in own.items()]
        return "\n".join(["[sources]", *lines, *tables, ""])

    def calls(self, provider):
        return [request for request in self.requests if request.provider == provider]

    def close(self):
        self._closed.set()
        self._server.shutdown()
        self._server.server_close()

    def answer(self, request):
        self.requests.append(request)
        fault = self.faults.get(request.provider)
        if callable(fault):
            return fault(request)
        assert fault in (None, *FAULTS)
        if fault == "hang":
            self._closed.wait()
        if fault in ("down", "hang"):
            return Answer(503, b"<html>Service Unavailable</html>")
        answer = self.usual(request, fault)
        if fault == "cut-off" and answer.status == 200:
            text = json.dumps(answer.body)
            body = text[: len(text) // 2] + "Unexpected error while streaming data: timeout"
            return answer._replace(body=body.encode())
        return answer

    def usual(self, request, fault=None):
        return getattr(self, "_" + request.provider.replace("-", "_"))(request, fault)

    def _open_meteo(self, request, fault):
        def error(status, reason):
            return Answer(status, {"error": True, "reason": reason})

        query, now = request.query, request.at
        key = query.get("apikey") or request.headers.get("X-Api-Key")
        if key != self.api_key:
            return error(400, f"The API key {key} is invalid") if key else error(401, "No API key")
        if fault == "429":
            return error(429, "Hourly API request limit exceeded. Please try again later.")
        first, last = (midnight(date.fromisoformat(query[k]), UTC) for k in _DATES)
        earliest, latest = {
            "/v1/forecast": (now - 92 * DAY, now + 15 * DAY),
            "/previous/v1/forecast": (0, now + 15 * DAY),
        }[request.path]
        if not earliest <= first <= last <= latest or {"past_days", "forecast_days"} & set(query):
            return error(400, "Parameter 'start_date' is out of allowed range")
        stamps = range(first, last + DAY, HOUR)
        place = float(query["latitude"]), float(query["longitude"])
        hourly, units = {"time": list(stamps)}, {}
        if query.get("timeformat") != "unixtime":
            hourly["time"] = [iso(stamp)[:16] for stamp in stamps]
        for name in query["hourly"].split(","):
            variable, _, back = name.partition("_previous_day")
            if variable not in _VARIABLES or (back and "previous" not in request.path):
                return error(400, f"Cannot initialize ForecastVariable from {name}")
            units[name], value = _VARIABLES[variable]
            leads = [int(back or 0) or max(0, stamp - now) / DAY for stamp in stamps]
            values = [value(s, lead, place) for s, lead in zip(stamps, leads, strict=True)]
            hourly[name] = [None] * len(values) if fault == "nulls" else values
        return Answer(200, {"utc_offset_seconds": 0, "hourly_units": units, "hourly": hourly})

    def _met_norway(self, request, fault):
        too_fine = any(len(request.query[k].partition(".")[2]) > 4 for k in ("lat", "lon"))
        if too_fine or "@" not in request.headers["User-Agent"]:
            return Answer(403, b"<html>Forbidden</html>")
        if fault == "429":
            return Answer(429)
        hour = request.at - request.at % HOUR
        headers = {
            "Last-Modified": formatdate(hour, usegmt=True),
            "Expires": formatdate(request.at + 1800, usegmt=True),
        }
        if request.headers.get("If-Modified-Since") == headers["Last-Modified"]:
            return Answer(304, b"", headers)
        steps = []
        for stamp in range(hour, hour + 9 * DAY, HOUR):
            if stamp < hour + 55 * HOUR or stamp % (6 * HOUR) == 0:
                value = outdoor_c(stamp, (stamp - hour) / DAY)
                known = {"air_temperature": value, "cloud_area_fraction": self.cloud_percent}
                details = {} if fault == "nulls" else known
                steps.append({"time": iso(stamp), "data": {"instant": {"details": details}}})
        meta = {"updated_at": iso(hour), "units": {"air_temperature": "celsius"}}
        return Answer(200, {"properties": {"meta": meta, "timeseries": steps}}, headers)

    def _forecast_solar(self, request, fault):
        def error(status, text, **more):
            return Answer(status, {"result": text, "message": {"text": text, **more}})

        def written(stamp):
            local = datetime.fromtimestamp(stamp, self.timezone)
            return local.isoformat() if request.query.get("time") else str(local)[:19]

        key, _, rest = request.path.partition("/estimate/")
        latitude, longitude, tilt, azimuth, kwp = rest.split("/")
        if (key.lstrip("/") or None) != self.api_key:
            return error(401, f"Invalid API key {key.lstrip('/')}")
        if not (0 <= int(tilt) <= 90 and -180 <= int(azimuth) <= 180):
            return error(422, "Invalid plane")
        recent = [r for r in self.calls("forecast-solar") if r.at > request.at - HOUR]
        if fault == "429" or len(recent) > (60 if key else 12):
            limit = {"retry-at": written(request.at + HOUR // 2)}
            return error(429, "Rate limit for API calls reached.", ratelimit=limit)
        today, watts = local_date(request.at, self.timezone), {}
        for day in (today + n * ONE_DAY for n in range(4 if key else 2)):
            hours = range(
                midnight(day, self.timezone), midnight(day + ONE_DAY, self.timezone), HOUR
            )
            heights = {s: sun_height(s, float(latitude), float(longitude)) for s in hours}
            lit = {s: round(700 * float(kwp) * height) for s, height in heights.items() if height}
            watts |= {min(lit) - 1017: 0, **lit, max(lit) + 983: 0} if lit else {}
        result = {written(s): None if fault == "nulls" else w for s, w in watts.items()}
        return Answer(200, {"result": {"watts": result}, "message": {"code": 0}})

    def _energy_charts(self, request, fault):
        if fault == "429":
            return Answer(429, {"detail": "Too Many Requests"})
        first, last = (date.fromisoformat(request.query[key]) for key in ("start", "end"))
        last = min(last, _published_through(request.at, time(13), BERLIN, fault))
        quarters = range(midnight(first, BERLIN), midnight(last + ONE_DAY, BERLIN), 900)
        stamps = [s for s in quarters if s >= _QUARTER_HOURS_FROM or s % HOUR == 0]
        if not stamps:
            return Answer(404, {"detail": "No content available"})
        return Answer(
            200,
            {
                "license_info": "CC BY 4.0",
                "unix_seconds": stamps,
                "price": [None if fault == "nulls" else price_per_mwh(s) for s in stamps],
                "unit": "EUR / MWh",
                "deprecated": False,
            },
        )

    def _octopus(self, request, fault):
        if fault == "429":
            return Answer(429, {"detail": "Request was throttled."}, {"Retry-After": "600"})
        if "/AGILE-24-10-01/electricity-tariffs/E-1R-AGILE-24-10-01-" not in request.path:
            return Answer(404, {"detail": "Not found."})
        query = request.query
        start, end = (int(datetime.fromisoformat(query[key]).timestamp()) for key in _PERIOD)
        last = _published_through(request.at, time(16), LONDON, fault)
        rates = [
            {
                "value_exc_vat": round(price_per_mwh(stamp) / 10.5, 3),
                "value_inc_vat": None if fault == "nulls" else price_per_mwh(stamp) / 10,
                "valid_from": iso(stamp),
                "valid_to": iso(stamp + 1800),
                "payment_method": None,
            }
            for stamp in reversed(range(start, min(end, at_local(last, time(23), LONDON)), 1800))
        ]
        page, size = int(query.get("page", 1)), min(int(query.get("page_size", 100)), 1500)
        link = f"{self.url}/octopus{request.path}?{urlencode(query | {'page': page + 1})}"
        more = link if page * size < len(rates) else None
        return Answer(200, {"next": more, "results": rates[(page - 1) * size : page * size]})


def _published_through(now, clock, timezone, fault):
    today = local_date(now, timezone)
    is_out = now >= at_local(today, clock, timezone) and fault != "late"
    return today + timedelta(days=is_out)


def _irradiance(share):
    def value(stamp, days_ahead, place):
        clearness = 0.6 + 0.05 * min(days_ahead, 3) * math.sin(stamp // DAY)
        return round(share * clearness * 1000 * sun_height(stamp - HOUR // 2, *place), 1)

    return value


_DATES = "start_date", "end_date"
_PERIOD = "period_from", "period_to"
_VARIABLES = {
    "temperature_2m": ("°C", lambda stamp, days_ahead, _: outdoor_c(stamp, days_ahead)),
    "shortwave_radiation": ("W/m²", _irradiance(1)),
    "diffuse_radiation": ("W/m²", _irradiance(0.5)),
}


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        providers, url = self.server.providers, urlsplit(self.path)
        _, name, path = url.path.split("/", 2)
        query, now = dict(parse_qsl(url.query)), int(providers.now())
        status, body, headers = providers.answer(
            Request(name, f"/{path}", query, dict(self.headers), now)
        )
        body, headers = (
            body if isinstance(body, bytes) else json.dumps(body).encode(),
            headers or {},
        )
        if body and "Content-Length" not in headers:
            body, headers = gzip.compress(body, 1), {"Content-Encoding": "gzip", **headers}
        try:
            self.send_response(status)
            for header, value in {"Content-Length": len(body), **headers}.items():
                self.send_header(header, str(value))
            self.end_headers()
            self.wfile.write(body)
        except ConnectionError:
            pass  # the client gave up

    def log_message(self, *_):
        pass

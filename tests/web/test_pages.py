"""The dashboard and the report, in a real browser."""

import pytest

from hpd.config.sources import Sources
from hpd.connectors.publish.active_schedule import ActiveSchedule
from hpd.connectors.telemetry.collector import Collector
from hpd.jobs.plan import plan_day
from hpd.jobs.reduce import order_reduction
from hpd.report.document import write_report
from hpd.web.app import create_app
from hpd.web.server import serve
from hpd.web.service import Service
from tests.support.browser import browsing, follow, overflows
from tests.support.history import DAY, SHORT_MEMORY, Feeder, Inline
from tests.support.site import edited_config, make_config

PAGES = "Status", "Plan", "History", "Risk", "Houses", "Replays"


@pytest.mark.parametrize("width", [1400, 390])
def test_every_page_fits_and_asks_for_nothing_outside(served, width):
    url, charts = served(), {}
    with browsing(width) as page:
        page.goto(url)
        assert page.get_attribute("meta[http-equiv=refresh]", "content") == "30"
        assert page.locator("td.why").count() == 3
        why = page.locator("td.why").first.bounding_box()
        assert why["x"] + why["width"] <= width
        for name in PAGES:
            follow(page, f"nav >> text={name}")
            charts[name] = page.locator(".frame path, .frame circle").count()
            assert not overflows(page), name
        page.goto(f"{url}/plan")
        assert page.locator(".strip .running").count() == 3
        follow(page, "text=Day before")
        follow(page, ".strip >> text=h2")
        assert page.inner_text("h1") == "House h2"
        assert "20 January" in page.inner_text(".lead")
        assert page.inner_text(".brand") == "hpd <b>=1+1</b>/#"
        assert not overflows(page)
    assert {name for name in PAGES if charts[name]} >= {"Plan", "History", "Risk", "Replays"}
    assert page.complaints == []
    assert all(asked.startswith(url) for asked in page.asked)


def test_a_report_credits_the_providers(lived, tmp_path):
    config = lived.config.model_copy(update={"sources": Sources(temperature=["open-meteo"])})
    write_report(config, lived.database, tmp_path / "report.html", now=lived.grid.start)
    assert "Data from Open-Meteo.com (CC BY 4.0)." in (tmp_path / "report.html").read_text()


def test_with_nothing_to_show_the_pages_say_what_to_do(served, lived, database):
    url = served(database)
    with browsing() as page:
        for path in ("plan", "history", "risk", "replays"):
            page.goto(f"{url}/{path}")
            assert "`hpd " in page.inner_text(".empty")
        plan_day(lived.config, database, Inline(), DAY, now=lived.grid.start)  # with no forecast
        for path in ("", "plan", "houses/h1"):
            assert page.goto(f"{url}/{path}").ok
            assert "thermostat" in page.inner_text("main")
            assert "nan" not in page.inner_text("main").lower().split()
    assert page.complaints == []


@pytest.mark.parametrize("replay", [None, "last"])
def test_the_report_is_one_file_whose_links_all_lead_somewhere(lived, tmp_path, replay):
    path = tmp_path / "report.html"
    write_report(lived.config, lived.database, path, now=lived.grid.start, replay=replay)
    with browsing() as page:
        page.goto(path.as_uri())
        targets = page.eval_on_selector_all("a", "links => links.map(a => a.getAttribute('href'))")
        assert all(page.locator(target).count() == 1 for target in set(targets))
        assert sorted(page.locator("nav a").all_inner_texts()) == [
            "History",
            "Houses",
            "Plan",
            "Replay",
            "Risk",
            "Summary",
        ]
        assert page.locator("#summary").bounding_box()["height"] < 800
        assert page.evaluate("document.documentElement.scrollHeight") < 1600
        follow(page, "nav >> text=Replay")
        assert page.locator("#replay .frame").first.is_visible()
        assert page.locator("#replay .frame circle").count() == 3
        assert ("All of this is simulated" in page.inner_text("main")) == bool(replay)
    assert (page.complaints, page.asked) == ([], [path.as_uri()])


def test_every_page_shows_a_feeder_with_a_head_blocks_and_a_reduction(tmp_path, database):
    head = "[web]\nport = 0\n[head]\ncapacity_kw = 60\npeak_price_per_kw = 2\n"
    make_config(tmp_path, SHORT_MEMORY + head)
    wiring = '[house_defaults]\ncontrol = "block"\nmax_block_minutes = 120'
    config = edited_config(tmp_path, ("[house_defaults]", wiring))
    feeder = Feeder(config, database)
    plan = feeder.plan().plan
    feeder.settle()
    now, terms = feeder.grid.end + 60, {"to_kw": 8, "by_kw": None, "reason": ""}
    order_reduction(config, database, zone="z1", start=now, end=now + 3600, now=now, **terms)
    collector, schedule = (
        Collector(config, database, now=lambda: now),
        ActiveSchedule(config, database),
    )
    service = Service(config, database, collector, lambda: now, lambda: True, schedule)
    with serve(create_app(service), config.web) as url, browsing() as page:
        for path in ("history", "history?zone=z1", "risk", "houses", f"plan?day={DAY}"):
            assert page.goto(f"{url}/{path}").ok, path
        blocked = sum(part.commands.is_off.any() for part in plan.houses)
        assert page.locator(".strip .blocked").count() == blocked > 0
        page.goto(url)
        assert "capacity 8 kW" in page.inner_text("main")
        assert "without the feeder head's peak charge" in page.inner_text("main")

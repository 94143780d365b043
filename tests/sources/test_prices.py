"""What the price sources say about their prices."""

import pytest

from hpd.connectors.sources.http import SourceError
from hpd.core.quantities import Quantity
from hpd.report.document import write_report
from tests.support.providers import Answer
from tests.support.publishing import store_plan


def reply_with(site, **fields):
    def answer(request):
        usual = site.providers.usual(request)
        usual.body.update(fields)
        return usual

    site.providers.faults["energy-charts"] = answer


@pytest.mark.parametrize(
    ("source", "detail", "advice"),
    [
        ("octopus", "This tariff has day and night rates, not standard.", "[tariff] periods"),
        ("energy-charts", "Unknown bidding zone.", "bidding_zone"),
    ],
)
def test_a_refusal_keeps_the_providers_own_explanation(site, source, detail, advice):
    site.providers.faults[source] = lambda _: Answer(400, {"detail": detail})
    with pytest.raises(SourceError) as raised:
        site.ask(source, Quantity.PRICE)
    assert detail[:-1] in str(raised.value)
    assert advice in str(raised.value)


@pytest.mark.parametrize(
    ("source", "unit", "currency", "is_alerted"),
    [
        ("energy-charts", "UAH / MWh", "UAH", False),
        ("energy-charts", "UAH / MWh", "€", True),
        ("energy-charts", "No Unit", "€", False),
        ("octopus", None, "£", False),
        ("octopus", None, "€", True),
    ],
)
def test_prices_in_another_currency_than_the_sites_are_used_and_alerted(
    site, source, unit, currency, is_alerted
):
    site.configure(temperature=[], pv=[], prices=[source])
    own = site.config.site.model_copy(update={"currency": currency})
    site.config = site.config.model_copy(update={"site": own})
    reply_with(site, unit=unit)
    assert site.fetch()
    assert site.alerts == [("price_currency", source)] * is_alerted


def test_a_unit_that_is_not_per_mwh_is_refused(site):
    reply_with(site, unit="EUR / kWh")
    with pytest.raises(SourceError, match="EUR / kWh"):
        site.ask("energy-charts", Quantity.PRICE)


@pytest.mark.parametrize(
    ("licence", "is_noted"),
    [("CC BY 4.0 from SMARD.de", False), ("For private and internal use only", True)],
)
def test_the_zones_licence_is_shown_with_its_prices(site, tmp_path, licence, is_noted):
    site.configure(temperature=[], pv=[], prices=["energy-charts"])
    reply_with(site, license_info=licence)
    assert site.fetch()
    assert [licence in note.message for note in site.runs[0].notes] == [True] * is_noted
    plan = store_plan(site.config, site.database)
    write_report(site.config, site.database, tmp_path / "report.html", now=plan.grid.start)
    assert f"Prices from energy-charts: {licence}." in (tmp_path / "report.html").read_text()

"""Everything in ``surface.toml`` still works."""

import pytest

from tests.release.surface import RELEASED, SECTIONS, hpd


@pytest.mark.parametrize("observe", SECTIONS)
def test_nothing_that_was_released_has_gone(observe, tmp_path):
    found, released = observe(tmp_path), RELEASED[observe.__name__]
    assert released.keys() - found.keys() == set()
    lost = {name: set(items) - found[name] for name, items in released.items()}
    assert {name: items for name, items in lost.items() if items} == {}


@pytest.mark.parametrize("text", RELEASED["configs"], ids=range(len(RELEASED["configs"])))
def test_every_released_config_key_is_accepted(text, tmp_path):
    (tmp_path / "hpd.toml").write_text(text)
    (tmp_path / "houses.csv").write_text("id,zone,power_kw\nh2,z1,3\n")
    assert "Parameters of h1" in hpd(tmp_path, "house show h1")

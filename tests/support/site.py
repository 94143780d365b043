"""A small feeder that plans in an instant, and the real command to run on it."""

import os
import subprocess
import sys

from hpd.config import load_config


def write_config(folder, extra="", *, planning="", timezone="America/New_York", capacity_kw=30):
    """Write ``hpd.toml`` with zone z1 and houses h1 to h3. ``extra`` adds whole tables."""
    houses = "".join(
        f'[[houses]]\nid = "h{n}"\nzone = "z1"\nr_k_per_kw = {2.8 + n / 10:.1f}\n'
        for n in (1, 2, 3)
    )
    path = folder / "hpd.toml"
    path.write_text(f"""
[site]
timezone = "{timezone}"
latitude = 40.7
longitude = -74.0

[database]
url = "sqlite:///hpd.db"

[planning]
slot_minutes = 15
effort = "quick"
{planning}

[tariff]
price_per_kwh = 1.0
periods = [{{ from = "23:00", to = "07:00", price_per_kwh = 0.5 }}]

[[zones]]
id = "z1"
capacity_kw = {capacity_kw}
peak_price_per_kw = 10

[house_defaults]
c_kwh_per_k = 5
tank_r_k_per_kw = 2.4
tank_c_kwh_per_k = 5
power_kw = 4.5
initial_indoor_c = 20

{houses}
{extra}
""")
    return path


def make_config(folder, extra="", **options):
    return load_config(write_config(folder, extra, **options))


def edited_config(folder, *pairs):
    """Replace each old text by its new one in ``hpd.toml``."""
    path = folder / "hpd.toml"
    for old, new in pairs:
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))
    return load_config(path)


def hpd(folder, *arguments, env=None):
    """Run ``hpd`` in the folder, as a user would."""
    return subprocess.run(
        [sys.executable, "-m", "hpd", *map(str, arguments)],
        cwd=folder,
        env=os.environ | (env or {}),
        capture_output=True,
        text=True,
        check=False,
    )

"""Each dwelling as an EnergyPlus building: living rooms on the ground, and bedrooms above them.

Its insulation is chosen to give a loss near the installer's figure, which is more often too high
than too low. Shape, orientation, glazing and air leaks are drawn by chance.
"""

from collections.abc import Iterator, Sequence
from datetime import datetime

import numpy as np

from hpd.simulation.energyplus.site import ROOM_C, Dwelling

STOREYS = "down", "up"

_HEIGHT_M, _SILL_M, _WINDOW_HEIGHT_M = 2.5, 0.4, 1.8
_AIR_W_PER_K_M3_H = 0.335
_SURFACES_M2_K_PER_W = 0.17
_GROUND_C = 11
_MATERIALS = {  # thickness in m, conductivity, density and specific heat
    "render": (0.015, 0.8, 1600, 950),
    "plasterboard": (0.0125, 0.25, 800, 1050),
    "aircrete": (0.115, 0.3, 900, 1000),
    "sandlime": (0.15, 1.0, 1800, 950),
    "timber": (0.025, 0.13, 520, 1600),
    "concrete": (0.12, 1.9, 2300, 950),
}
_WALLS_AND_CEILING = {
    "light": ("plasterboard", "timber"),
    "medium": ("aircrete", "timber"),
    "heavy": ("sandlime", "concrete"),
}
Corner = tuple[float, float, float]


def street_idf(
    dwellings: Sequence[Dwelling],
    randoms: Sequence[np.random.Generator],
    days: tuple[datetime, datetime],
    steps_per_hour: int,
) -> str:
    """Objects are named by each dwelling's number, since an id may hold any letter."""
    dates = [part for day in days for part in (day.month, day.day, day.year)]
    objects = [
        _object("Building", "feeder", 0, "Suburbs", 0.4, 0.4, "MinimalShadowing", 2, 1),
        _object("Timestep", steps_per_hour),
        _object("RunPeriod", "replay", *dates, "", *["No"] * 5, "Yes"),
        _object("GlobalGeometryRules", "UpperLeftCorner", "Counterclockwise", "Relative"),
        _object("Site:GroundTemperature:BuildingSurface", *[_GROUND_C] * 12),
        _object("ZoneCapacitanceMultiplier:ResearchSpecial", "furniture", "", 6),
        _object("Schedule:Constant", "ever", "", 1),
        *(_object("Material", name, "MediumRough", *data) for name, data in _MATERIALS.items()),
    ]
    for number, (dwelling, random) in enumerate(zip(dwellings, randoms, strict=True)):
        objects += _building(f"d{number}", dwelling, random)
    return "\n".join(objects)


def _building(name: str, dwelling: Dwelling, random: np.random.Generator) -> Iterator[str]:
    area_m2, aspect = dwelling.floor_area_m2 / 2, random.uniform(1, 1.6)
    width_m, depth_m = (area_m2 * aspect) ** 0.5, (area_m2 / aspect) ** 0.5
    loss_w_k = 1000 * dwelling.design_loss_kw / (ROOM_C - dwelling.design_outdoor_c)
    loss_w_k *= random.uniform(0.78, 1.08)
    one_change_w_k = _AIR_W_PER_K_M3_H * 2 * area_m2 * _HEIGHT_M
    air_changes = min(random.uniform(0.35, 0.7), 0.35 * loss_w_k / one_change_w_k)
    facade_m2 = 2 * (width_m + depth_m) * 2 * _HEIGHT_M
    glass_m2 = min(random.uniform(0.12, 0.2) * 2 * area_m2, 0.3 * facade_m2)
    glass_u = float(np.clip(0.26 * loss_w_k / glass_m2, 0.7, 5))
    ground_u = 0.2 * loss_w_k / area_m2  # against a third of the difference to outdoors
    left_w_k = 0.94 * loss_w_k - air_changes * one_change_w_k - glass_u * glass_m2
    wall_u = max(left_w_k, 0.1 * loss_w_k) / (facade_m2 - glass_m2 + 0.6 * area_m2)

    masonry, ceiling = _WALLS_AND_CEILING[dwelling.construction]
    slab = "concrete" if dwelling.construction != "light" else "timber"
    yield from _insulated(f"{name} wall", wall_u, ["render"], [masonry])
    yield from _insulated(f"{name} roof", 0.6 * wall_u, ["timber"], ["plasterboard"])
    yield from _insulated(f"{name} ground", ground_u, ["concrete"], [slab])
    yield _object("Construction", f"{name} ceiling", ceiling)
    yield _object("Construction", f"{name} partition", masonry)
    yield _object(
        "WindowMaterial:SimpleGlazingSystem", f"{name} pane", glass_u, random.uniform(0.3, 0.45)
    )
    yield _object("Construction", f"{name} window", f"{name} pane")

    plan = [(0.0, 0.0), (width_m, 0.0), (width_m, depth_m), (0.0, depth_m)]
    north_deg, glazed = random.uniform(0, 360), random.dirichlet([8, 4, 6, 4]) * glass_m2 / 2
    down, up = (f"{name} {storey}" for storey in STOREYS)
    for level, zone in enumerate((down, up)):
        low_m = level * _HEIGHT_M
        yield _object(
            "Zone", zone, north_deg, 0, 0, 0, 1, 1, _HEIGHT_M, area_m2 * _HEIGHT_M, area_m2
        )
        for side, ends in enumerate(zip(plan, [*plan[1:], plan[0]], strict=True)):
            yield from _wall(name, zone, f"{zone} {side}", ends, low_m, glazed[side])
        yield _object(
            "InternalMass", f"{zone} partitions", f"{name} partition", zone, "", 1.6 * area_m2
        )
        leaks = "AirChanges/Hour", "", "", "", air_changes, 0.3, 0.012, 0.14, 0  # stack and wind
        yield _object("ZoneInfiltration:DesignFlowRate", f"{zone} leaks", zone, "ever", *leaks)
        radiant = 0.55 if dwelling.emitter == "floor" else 0.25
        yield _object("Schedule:Constant", f"{zone} kw", "", 0)
        heat = f"{zone} kw", "EquipmentLevel", 1000, "", "", 0, radiant, 0
        yield _object("OtherEquipment", f"{zone} heat", "None", zone, *heat)

    def level_at(height_m: float) -> list[Corner]:
        return [(x, y, height_m) for x, y in plan]

    yield _surface(
        f"{name} ground", "Floor", f"{name} ground", down, ("Ground", ""), level_at(0)[::-1]
    )
    yield _surface(
        f"{name} deck", "Ceiling", f"{name} ceiling", down, ("Zone", up), level_at(_HEIGHT_M)
    )
    yield _surface(
        f"{name} roof", "Roof", f"{name} roof", up, ("Outdoors", ""), level_at(2 * _HEIGHT_M)
    )
    stairs = "AirChanges/Hour", "", "", "", random.uniform(0.5, 1.5), up, 0
    yield _object("ZoneCrossMixing", f"{name} stairs", down, "ever", *stairs)


def _wall(
    name: str,
    zone: str,
    wall: str,
    ends: tuple[tuple[float, float], tuple[float, float]],
    low_m: float,
    glass_m2: float,
) -> Iterator[str]:
    """``ends`` are left and right, as seen from outside."""
    left, right = np.array(ends)

    def rectangle(inset: float, bottom_m: float, height_m: float) -> list[Corner]:
        (x0, y0), (x1, y1) = left + inset * (right - left), right - inset * (right - left)
        top_m = bottom_m + height_m
        return [(x0, y0, top_m), (x0, y0, bottom_m), (x1, y1, bottom_m), (x1, y1, top_m)]

    yield _surface(
        wall, "Wall", f"{name} wall", zone, ("Outdoors", ""), rectangle(0, low_m, _HEIGHT_M)
    )
    share = min(glass_m2 / _WINDOW_HEIGHT_M / float(np.linalg.norm(right - left)), 0.95)
    corners = np.ravel(rectangle((1 - share) / 2, low_m + _SILL_M, _WINDOW_HEIGHT_M))
    place = f"{wall} window", "Window", f"{name} window", wall, "", "", "", 1, 4
    yield _object("FenestrationSurface:Detailed", *place, *corners)


def _insulated(name: str, u: float, outer: list[str], inner: list[str]) -> Iterator[str]:
    own = sum(_MATERIALS[layer][0] / _MATERIALS[layer][1] for layer in outer + inner)
    resistance = max(1 / u - own - _SURFACES_M2_K_PER_W, 0.02)
    yield _object("Material:NoMass", f"{name} insulation", "MediumRough", resistance)
    yield _object("Construction", name, *outer, f"{name} insulation", *inner)


def _surface(
    name: str,
    kind: str,
    construction: str,
    zone: str,
    beyond: tuple[str, str],
    corners: list[Corner],
) -> str:
    exposure = ("SunExposed", "WindExposed") if beyond[0] == "Outdoors" else ("NoSun", "NoWind")
    place = name, kind, construction, zone, "", *beyond, *exposure, "", len(corners)
    return _object("BuildingSurface:Detailed", *place, *np.ravel(corners))


def _object(*fields: object) -> str:
    return ", ".join(f"{f:.6g}" if isinstance(f, float) else str(f) for f in fields) + ";"

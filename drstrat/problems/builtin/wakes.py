"""A made-up farm of 36 turbines on a slope, and the wind that each gets from its place among the others."""

from itertools import product
from typing import Any

import numpy as np

from inner_solvers.arrays import Array

ROWS = "ABCDEF"  # from west to east, which is downwind
ALONG, ACROSS = 5.0, 3.5  # rotor diameters between the rows, and within one
REACH = 10.0  # diameters, beyond which IEC 61400-1 counts no wake
WAKE_DEGREES = 10.0  # a wake fills this angle beside the rotor's own
CONCENTRATION = 1.0  # of the wind rose, a von Mises law about the west
THRUST, WAKE_GROWTH = 0.8, 0.075  # in Jensen's deficit
SPEEDS = (8.0, 10.5)  # m/s of free wind, from the valley in the south to the ridge in the north
AMBIENT = (0.15, 0.11)  # the reference turbulence intensity, likewise
SHEARS = (0.28, 0.12)
DOUBT = {"mean_speed": 0.5, "iref": 0.015}  # each position's box


def farm_models() -> dict[str, dict[str, Any]]:
    """An input model for each position, from A1 to F6."""
    places = list(product(range(len(ROWS)), repeat=2))
    layout = np.array(places) * [ALONG, ACROSS]
    models = {}
    for (row, column), position in zip(places, layout, strict=True):
        height = column / (len(ROWS) - 1)
        speed, iref, shear = (np.interp(height, [0, 1], ends) for ends in (SPEEDS, AMBIENT, SHEARS))
        waked, spacing = wakes_at(position, layout)
        deficit = (1 - np.sqrt(1 - THRUST)) / (1 + 2 * WAKE_GROWTH * spacing) ** 2
        middles = {"mean_speed": speed * (1 - waked * deficit), "iref": iref}
        boxes = {name: [middles[name] - reach, middles[name] + reach] for name, reach in DOUBT.items()}
        parameters: dict[str, Any] = {**boxes, "mean_shear": shear, "waked": waked, "spacing": spacing}
        models[f"{ROWS[row]}{column + 1}"] = {
            "parameters": {name: np.round(value, 3).tolist() for name, value in parameters.items()}
        }
    return models


def wakes_at(position: Array, layout: Array) -> tuple[float, float]:
    """The share of the time with a turbine upwind, and the mean distance to the nearest such one, in diameters."""
    offsets = layout - position
    distances = np.hypot(*offsets.T)
    near = (distances > 0) & (distances <= REACH)
    offsets, distances = offsets[near], distances[near]
    origins = np.radians(np.arange(0.5, 360))  # of the wind, anticlockwise from the east
    rose = np.exp(-CONCENTRATION * np.cos(origins))
    off_axis = np.abs(np.angle(np.exp(1j * (origins[:, None] - np.arctan2(offsets[:, 1], offsets[:, 0])))))
    half_widths = (np.arctan(1 / distances) + np.radians(WAKE_DEGREES)) / 2
    nearest = np.where(off_axis <= half_widths, distances, np.inf).min(axis=1)
    is_waked = np.isfinite(nearest)
    return float(rose[is_waked].sum() / rose.sum()), float(
        np.average(nearest[is_waked], weights=rose[is_waked])
    )

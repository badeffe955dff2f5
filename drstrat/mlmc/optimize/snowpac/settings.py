"""SNOWPAC's settings, as the iteration reads them."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The checked arguments of `Snowpac`, which explains each. They cannot change during a search."""

    radius: float
    min_radius: float
    max_radius: float
    noise_floor: float
    shrink: float
    grow: float
    retreat: float
    poor_ratio: float
    good_ratio: float
    poisedness: float
    boundary_path: float
    refit_growth: float
    settle: bool

"""From a mode's probability and covariance to the distance that the ego keeps from it (section 4.2)."""

import math

from bsmpc_gym.world.compiled import kernel
from bsmpc_gym.world.conventions import Record

# An ellipse with a rectangle's half-sizes misses its corners. These factors reach them: 1/a^2 + 1/b^2 <= 1.
# The length takes most of the growth, since a lane has little width to spare.
ELLIPSE_LENGTH, ELLIPSE_WIDTH = 1.7, 1.24


@kernel
def confidence(probability: float, settings: Record) -> float:
    """Beta, by eq. 8."""
    return min(probability**settings.beta_exponent, settings.max_beta)


@kernel
def confidence_radius(beta: float) -> float:
    """The sigmas within which a two-dimensional Gaussian lies with probability beta: the root of kappa."""
    return math.sqrt(-2 * math.log(1 - beta))


@kernel
def ellipse_axes(
    half_length: float, half_width: float, sigma_s: float, sigma_d: float, radius: float
) -> tuple[float, float]:
    """The semi-axes of eq. 15, around two footprints that touch at these distances between centres."""
    return ELLIPSE_LENGTH * half_length + radius * sigma_s, ELLIPSE_WIDTH * half_width + radius * sigma_d


@kernel
def occupancy_radius(density: float, peak: float, settings: Record) -> float:
    """The sigmas within which a component with this density at its centre is above the mixture's cut-off."""
    return math.sqrt(2 * math.log(max(density / (settings.occupancy_level * peak), 1.0)))

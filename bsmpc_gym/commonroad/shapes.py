"""commonroad-io's occupancies as Shapely geometry."""

import shapely
from commonroad.geometry.occupancy.circle_occupancy import CircleOccupancy
from commonroad.geometry.occupancy.occupancy import Occupancy
from commonroad.geometry.occupancy.occupancy_group import OccupancyGroup


def polygons(occupancy: Occupancy) -> list[shapely.Polygon]:
    """The polygons that together cover an occupancy."""
    if isinstance(occupancy, OccupancyGroup):
        return [polygon for part in occupancy.occupancies for polygon in polygons(part)]
    if isinstance(occupancy, CircleOccupancy):  # its own polygon has half the radius
        return [occupancy.circle_center.buffer(occupancy.radius, quad_segs=32)]
    return [shapely.force_2d(occupancy.shapely_object)]


def covered_area(occupancy: Occupancy) -> shapely.Geometry:
    return shapely.union_all(shapely.make_valid(polygons(occupancy)))

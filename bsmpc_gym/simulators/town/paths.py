"""The paths that somebody can take from where they are. They come from the map, never from their route."""

import math
from typing import NamedTuple

from bsmpc_gym.compiler.compiled import kernel
from bsmpc_gym.world.conventions import SPEED, YAW, Array, Floats, X, Y
from bsmpc_gym.world.roadway import wrap_angle
from bsmpc_gym.world.town.chart import CELL, HALF_WIDTH, NONE, Chart, bucket, offsets, state_of
from bsmpc_gym.world.town.link import CROSSING, OTHER, ROAD
from bsmpc_gym.world.town.observation import (
    GIVE_WAY,
    GREEN,
    LINE_AT,
    LINE_STATE,
    N_PATHS,
    NO_LINE,
    OBSTACLE,
    PATH_LIMIT,
    PATH_POINTS,
    PATH_SPACING,
    PERSON,
    RED,
    TownView,
)

LINK, ALONG, MISFIT = range(3)  # the columns of a place on a link
ASKEW = 0.9  # rad against a link, beyond which a vehicle does not follow it
STRADDLING = 0.5  # m beyond a link's edge at which a vehicle's centre may still be bound for it
SOON = 1.5  # s of its velocity that may bring it onto a link
METRES_PER_RADIAN = 3.0  # of a misfit: about a car's wheelbase
TURNING_ASIDE = 1.9  # rad; a person who would have to turn further is not bound for a crossing
KERB_MARGIN = 0.5  # m that a person keeps from a crossing's side


class Outlook(NamedTuple):
    """What is the same for everybody at one moment."""

    chart: Chart
    bearings: Array
    lights: Array
    ego_rear: float  # m, its s


class Start(NamedTuple):
    """Where a path gets onto the network."""

    link: int
    along: float  # m
    lead: float  # m of straight way before that
    shift: float  # m to the left of the link's centre
    choice: int  # which successor it takes at the first fork


@kernel
def find_paths(outlook: Outlook, slot: int, length: float, places: Floats, town: TownView) -> None:
    """Fill a slot's paths. Whoever is on no link goes straight on. ``places`` is room to work in."""
    pose, kind, count = town.vehicle_poses[slot], town.vehicle_kinds[slot], 0
    if kind == PERSON:
        start, is_ahead = _crossing(outlook.chart, pose)
        if start.link != NONE:
            _trace(outlook, start, slot, 0, length, town)
            count = 1
        if is_ahead:
            return
    elif kind != OBSTACLE:
        found = _match(outlook.chart, pose, places)
        for choice in range(N_PATHS):
            for link, along, _ in places[:found]:
                if count < N_PATHS and choice < _ways(outlook.chart, int(link), along):
                    _trace(outlook, Start(int(link), along, 0.0, 0.0, choice), slot, count, length, town)
                    count += 1
        if count:
            return
    town.path_present[slot, count] = True
    for i, point in enumerate(town.paths[slot, count]):
        point[X], point[PATH_LIMIT] = pose[X] + i * PATH_SPACING * math.cos(pose[YAW]), abs(pose[SPEED])
        point[Y] = pose[Y] + i * PATH_SPACING * math.sin(pose[YAW])


@kernel
def _match(chart: Chart, pose: Floats, places: Floats) -> int:
    """Write the links that a vehicle may be following, the best first, and return their number."""
    count = 0
    for corner in range(4):
        first, last = bucket(chart, pose[X] + CELL * (corner % 2 - 0.5), pose[Y] + CELL * (corner // 2 - 0.5))
        for index in chart.filed[first:last]:
            point, number = chart.points[index], chart.owners[index]
            link = chart.links[number]
            if max(abs(point[X] - pose[X]), abs(point[Y] - pose[Y])) > CELL / 2 or link.use not in (ROAD, OTHER):
                continue
            (ahead, left), askew = offsets(point, pose[X], pose[Y]), wrap_angle(pose[YAW] - point[YAW])
            aside = min(abs(left) - STRADDLING, abs(left + SOON * pose[SPEED] * math.sin(askew)))
            along = (index - link.first) * link.step + ahead
            if abs(ahead) < 0.75 and along < link.length and abs(askew) < ASKEW and aside < point[HALF_WIDTH]:
                count = _insert(chart, places, count, number, along, abs(left) + METRES_PER_RADIAN * abs(askew))
    return count


@kernel
def _insert(chart: Chart, places: Floats, count: int, link: int, along: float, misfit: float) -> int:
    """Keep the places sorted. Of two links that follow each other, the first stands for both."""
    for index in range(count - 1, -1, -1):
        other = int(places[index, LINK])
        if other == link or (along < 1 and _follows(chart, other, link)):
            return count
        if places[index, ALONG] < 1 and _follows(chart, link, other):
            count -= 1
            for later in range(index, count):
                places[later, LINK], places[later, ALONG], places[later, MISFIT] = places[later + 1]
    index = count
    while index > 0 and places[index - 1, MISFIT] > misfit:
        places[index, LINK], places[index, ALONG], places[index, MISFIT] = places[index - 1]
        index -= 1
    places[index, LINK], places[index, ALONG], places[index, MISFIT] = link, along, misfit
    return min(count + 1, N_PATHS)


@kernel
def _follows(chart: Chart, before: int, after: int) -> bool:
    found = False
    for successor in chart.successors[chart.links[before].successors_from : chart.links[before].successors_to]:
        found |= successor == after
    return found


@kernel
def _ways(chart: Chart, number: int, along: float) -> int:
    """Into how many a link forks, at its first fork within a path's length."""
    link, left = chart.links[number], PATH_POINTS * PATH_SPACING + along
    while link.length < left and link.successors_to - link.successors_from == 1:
        link, left = chart.links[chart.successors[link.successors_from]], left - link.length
    return max(link.successors_to - link.successors_from, 1) if link.length < left else 1


@kernel
def _crossing(chart: Chart, pose: Floats) -> tuple[Start, bool]:
    """The way over the crossing that a person is on or bound for, and whether that is straight ahead."""
    best, least, is_ahead = Start(NONE, 0.0, 0.0, 0.0, 0), math.inf, False
    for cell in range(9):
        first, last = bucket(chart, pose[X] + CELL * (cell % 3 - 1), pose[Y] + CELL * (cell // 3 - 1))
        for index in chart.filed[first:last]:
            link = chart.links[chart.owners[index]]
            if link.use != CROSSING:
                continue
            kerb = chart.points[link.first]
            (ahead, left), room = offsets(kerb, pose[X], pose[Y]), max(kerb[HALF_WIDTH] - KERB_MARGIN, 0.0)
            shift, before = min(max(left, -room), room), max(-ahead, 0.0)
            lead = math.hypot(before, left - shift)
            if lead < 2 * KERB_MARGIN:
                lead, shift = before, left
            turn = wrap_angle(pose[YAW] - kerb[YAW] - math.atan2(shift - left, max(before, 1e-9)))
            misfit = lead + 2 * METRES_PER_RADIAN * abs(turn)
            if ahead < link.length - KERB_MARGIN and lead < CELL and abs(turn) < TURNING_ASIDE and misfit < least:
                best, least = Start(chart.owners[index], max(ahead, 0.0), lead, shift, 0), misfit
                is_ahead = max(abs(turn), abs(wrap_angle(pose[YAW] - kerb[YAW]))) < ASKEW * (
                    1.5 if lead < KERB_MARGIN else 0.5
                )
    return best, is_ahead


@kernel
def _trace(outlook: Outlook, start: Start, slot: int, path: int, length: float, town: TownView) -> None:
    """After its first fork, a path takes the way that leads towards the ego's route. At a dead end it goes straight."""
    chart, pose, number, choice = outlook.chart, town.vehicle_poses[slot], start.link, start.choice
    begins = start.lead - start.along  # m along the path at which the present link does
    town.path_present[slot, path] = True
    _read_signs(outlook, number, begins - length / 2, town.path_lines[slot, path], town.right_of_way[slot, path:])
    for i, point in enumerate(town.paths[slot, path]):
        link = chart.links[number]
        while i * PATH_SPACING > begins + link.length and link.successors_to > link.successors_from:
            if link.use == CROSSING:
                break
            ways, begins = chart.successors[link.successors_from : link.successors_to], begins + link.length
            number = ways[0]
            for way in ways:
                number = way if outlook.bearings[way].distance < outlook.bearings[number].distance else number
            if choice != NONE and len(ways) > 1:
                number, choice = ways[min(choice, len(ways) - 1)], NONE
            link, lines = chart.links[number], town.path_lines[slot, path]
            _read_signs(outlook, number, begins - length / 2, lines, town.right_of_way[slot, path:])
        along = max(i * PATH_SPACING, start.lead) - begins
        index = min(max(round(along / link.step), 0), link.count - 1)
        near, ahead = chart.points[link.first + index], along - index * link.step
        cos, sin, to_go = math.cos(near[YAW]), math.sin(near[YAW]), max(1 - i * PATH_SPACING / (start.lead + 1e-9), 0.0)
        x, y = near[X] + ahead * cos - start.shift * sin, near[Y] + ahead * sin + start.shift * cos
        to_go *= start.lead > 0
        point[X], point[Y], point[PATH_LIMIT] = x + to_go * (pose[X] - x), y + to_go * (pose[Y] - y), link.speed_limit


@kernel
def _read_signs(outlook: Outlook, number: int, ahead: float, line: Floats, right_of_way: Array) -> None:
    """Take in a link that begins so far ``ahead`` of somebody's front. The first line that may stop them counts.

    Whoever must give way to the ego can do so up to the ego's path. Nobody has the right of way through a red light.
    """
    link, bearing = outlook.chart.links[number], outlook.bearings[number]
    rule = bearing.rule if bearing.until > outlook.ego_rear and line[LINE_STATE] != RED else 0
    state = state_of(link.signal, link.stop, link.gives_way, outlook.lights)
    at, state = ahead + link.line, state if -KERB_MARGIN < ahead + link.line < math.inf else GREEN
    if rule < 0 and state <= GIVE_WAY:
        at, state = ahead + bearing.entry, GIVE_WAY if ahead + bearing.entry > -KERB_MARGIN else GREEN
    if line[LINE_STATE] == NO_LINE and state > GREEN:
        line[LINE_AT], line[LINE_STATE] = max(at, 0.0), state
    if right_of_way[0] <= 0 and rule != 0 and state != RED:
        right_of_way[0] = rule if rule > 0 or state > GREEN else 0

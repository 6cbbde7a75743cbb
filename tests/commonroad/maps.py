"""Small CommonRoad files, written as plain text so that they owe nothing to the code under test."""

import numpy as np

WIDTH = 3.5


def straight(s, d):
    """A map from the coordinates (s, d) in which the tests lay out a road, to x, y and yaw."""
    return s, d, 0 * s


def arc(curvature, yaw=0.0, origin=(0.0, 0.0)):
    def place(s, d):
        angle, radius = yaw + curvature * s, 1 / curvature
        x = origin[0] + (radius - d) * np.sin(angle) - radius * np.sin(yaw)
        y = origin[1] - (radius - d) * np.cos(angle) + radius * np.cos(yaw)
        return x, y, angle

    return place


def point(x, y, tag="point"):
    return f"<{tag}><x>{x:.6f}</x><y>{y:.6f}</y></{tag}>"


def exact(name, value):
    return f"<{name}><exact>{value}</exact></{name}>"


def interval(name, low, high):
    return f"<{name}><intervalStart>{low}</intervalStart><intervalEnd>{high}</intervalEnd></{name}>"


def rectangle(length, width, centre=None, yaw=0.0):
    place = f"<orientation>{yaw}</orientation>{point(*centre, 'center')}" if centre else ""
    return f"<rectangle><length>{length}</length><width>{width}</width>{place}</rectangle>"


def polygon(*corners):
    return f"<polygon>{''.join(point(*corner) for corner in corners)}</polygon>"


CAR = rectangle(4.5, 1.8)


class Map:
    """Collects lanelets, obstacles and planning problems. Lane n has its centre at d = n * WIDTH."""

    def __init__(self, place=straight, dt=0.1, version="2020a"):
        self.place, self.dt, self.version = place, dt, version
        self.parts = []

    def lanelet(self, own_id, s, d, *, after=(), left=None, right=None, extra="", spacing=5.0, noise=0.0):
        """From s[0] to s[1], with its centre at d, or moving from d[0] to d[1]. Falling s runs the other way."""
        along = np.linspace(*s, max(round(abs(s[1] - s[0]) / spacing), 1) + 1)
        centre = np.linspace(*np.broadcast_to(d, 2), len(along)) + noise * np.sin(along**2)
        half = np.sign(s[1] - s[0]) * WIDTH / 2
        text = ""
        for tag, edge in (("leftBound", centre + half), ("rightBound", centre - half)):
            text += f"<{tag}>{''.join(map(point, *self.place(along, edge)[:2]))}</{tag}>\n"
        text += "".join(f'<successor ref="{other}"/>' for other in after)
        for tag, other in (("adjacentLeft", left), ("adjacentRight", right)):
            if other:  # a negative id is an oncoming lanelet
                text += f'<{tag} ref="{abs(other)}" drivingDir="{"same" if other > 0 else "opposite"}"/>'
        return self.add(f'<lanelet id="{own_id}">\n{text}{extra}</lanelet>')

    def row(self, first_id, s, lanes, *, after=None, **options):
        """Neighbours with ids from ``first_id`` up. ``after`` maps a lane to its successors."""
        for own_id, lane in enumerate(lanes, first_id):
            sides = {"left": lane + 1 in lanes and own_id + 1, "right": lane - 1 in lanes and own_id - 1}
            self.lanelet(own_id, s, lane * WIDTH, after=(after or {}).get(lane, ()), **sides, **options)
        return self

    def sign(self, own_id, limit):
        element = f"<trafficSignID>274</trafficSignID><additionalValue>{limit}</additionalValue>"
        return self.add(f'<trafficSign id="{own_id}"><trafficSignElement>{element}</trafficSignElement></trafficSign>')

    def state(self, s, d, speed, step, tag="initialState"):
        x, y, yaw = self.place(s, d)
        yaw = np.angle(np.exp(1j * (yaw + np.pi * (speed < 0))))
        values = exact("orientation", yaw) + exact("time", step) + exact("velocity", abs(speed))
        return f"<{tag}><position>{point(x, y)}</position>{values}</{tag}>\n"

    def vehicle(self, own_id, s, d, speed, steps=(0, 30), shape=CAR):
        first, last = steps
        later = [
            self.state(s + speed * (k - first) * self.dt, d, speed, k, "state") for k in range(first + 1, last + 1)
        ]
        motion = self.state(s, d, speed, first) + (f"<trajectory>{''.join(later)}</trajectory>" if later else "")
        return self._obstacle("dynamic", own_id, shape, motion)

    def standing(self, own_id, s, d, shape=CAR):
        return self._obstacle("static", own_id, shape, self.state(s, d, 0.0, 0))

    def _obstacle(self, role, own_id, shape, motion):
        tag, role = ("obstacle", f"<role>{role}</role>") if self.version == "2018b" else (f"{role}Obstacle", "")
        return self.add(f'<{tag} id="{own_id}">{role}<type>unknown</type><shape>{shape}</shape>\n{motion}</{tag}>')

    def problem(self, s=20.0, d=0.0, speed=20.0, *, step=0, goals=None, own_id=900):
        states = "".join(f"<goalState>{text}</goalState>" for text in goals or [goal((step + 20, step + 30))])
        return self.add(f'<planningProblem id="{own_id}">{self.state(s, d, speed, step)}{states}</planningProblem>')

    def box(self, s, d, length=10.0, width=3.0):
        x, y, yaw = self.place(s, d)
        return rectangle(length, width, (x, y), np.angle(np.exp(1j * yaw)))

    def add(self, text):
        self.parts.append(text)
        return self

    def text(self):
        header = f'commonRoadVersion="{self.version}" timeStepSize="{self.dt}" benchmarkID="ZAM_Test-1_1_T-1"'
        header += ' author="A" affiliation="B" source="C" tags="highway"'
        body = "\n".join(["<scenarioTags/>", *self.parts])
        return f'<?xml version="1.0" encoding="UTF-8"?>\n<commonRoad {header}>\n{body}\n</commonRoad>\n'

    def save(self, folder):
        path = folder / "ZAM_Test-1_1_T-1.xml"
        path.write_text(self.text())
        return path


def goal(steps, position="", more=""):
    return interval("time", *steps) + (f"<position>{position}</position>" if position else "") + more


def two_lanes(length=300.0, **options):
    return Map(**options).row(1, (0, length), [0, 1])

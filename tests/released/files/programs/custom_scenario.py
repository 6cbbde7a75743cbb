"""A scenario is plain data: here a lorry in a long bend, and a car that pulls out to pass it."""

from bsmpc_gym import Scenario, compare

scenario = Scenario.from_mapping(
    {
        "name": "lorry in a bend",
        "duration": 12.0,
        "road": {"lanes": 3, "speed_limit": 30.0, "bends": [{"s": 50.0, "curvature": 0.002}]},
        "ego": {"lane": 1, "speed": 27.0},
        "vehicles": [
            {"s": 90.0, "lane": 0, "speed": 18.0, "length": 16.0, "width": 2.5},
            {"s": 45.0, "lane": 0, "speed": 22.0, "maneuvers": [{"at": 1.5, "lane": 1}]},
        ],
    }
)

print(compare(["bsmpc", "idm"], scenario, episodes=2))

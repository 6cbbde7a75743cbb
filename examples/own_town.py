"""Drive a town in a simulator of your own: here, a few lines of kinematics at a crossroads with lights."""

import math

from bsmpc_gym import IAIMMKF, Link, Network, ObservationBuilder, make_agent

DT, WHEELBASE = 0.1, 2.7
network = Network(
    [
        Link("from west", [(-100, 0), (-8, 0)], successors=["eastwards"]),
        Link("eastwards", [(-8, 0), (8, 0)], successors=["to east"], signal="west"),
        Link("to east", [(8, 0), (100, 0)]),
        Link("from south", [(0, -100), (0, -8)], successors=["northwards"]),
        Link("northwards", [(0, -8), (0, 8)], successors=["to north"], signal="south"),
        Link("to north", [(0, 8), (0, 100)]),
    ]
)
ego = {"x": -80.0, "y": 0.0, "yaw": 0.0, "speed": 12.0, "acceleration": 0.0, "steering": 0.0}
cyclist = {"id": "cyclist", "kind": "cyclist", "x": 0.0, "y": -40.0, "yaw": math.pi / 2, "speed": 5.0}

builder = ObservationBuilder(
    network, route=["from west", "to east"], predictor=IAIMMKF(), wheelbase=WHEELBASE, rear_to_centre=0
)
agent, time = make_agent("bsmpc"), 0.0
while ego["x"] < 20 and time < 60:
    lights = {"west": "red", "south": "green"} if time < 12 else {"west": "green", "south": "red"}
    jerk, steering_rate = agent.act(builder.build(ego, [cyclist], lights=lights)) * (10.0, 0.4)
    ego["acceleration"] += jerk * DT
    ego["steering"] += steering_rate * DT
    ego["speed"] = max(ego["speed"] + ego["acceleration"] * DT, 0.0)
    ego["yaw"] += ego["speed"] * math.tan(ego["steering"]) / WHEELBASE * DT
    for user in (ego, cyclist):
        user["x"] += user["speed"] * math.cos(user["yaw"]) * DT
        user["y"] += user["speed"] * math.sin(user["yaw"]) * DT
    time += DT

print(f"The ego was across after {time:.1f} s, and ran {builder.snapshot().town.lines_run} red lights.")

"""Whatever a configuration asks for, SUMO leaves the user's folders alone and teleports nobody."""

import gzip
import subprocess
from contextlib import closing
from pathlib import Path
from xml.etree import ElementTree

import gymnasium as gym
import numpy as np
import pytest

sumo = pytest.importorskip("sumo")

ROAD = {"nodes": {"a": (0, 0), "b": (300, 0), "c": (600, 0)}, "edges": {"ab": "", "bc": ""}}
ROUTE = '<route id="r" edges="ab bc"/>'
EGO = '<vehicle id="ego" route="r" depart="0" departSpeed="0"/>'
READ = ("input", "astar", "phemlight", "fcd-replay", "configuration-file")  # the options whose files SUMO reads


def stand(path, steps):
    """The last observation of an ego that does nothing."""
    with closing(gym.make("HighwayOvertake-v0", scenario=path)) as env:
        env.reset(seed=0)
        return [env.step(np.zeros(2))[0] for _ in range(steps)][-1]


def content(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_no_option_and_no_element_writes_or_deletes_a_file(sumo_files, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    subprocess.run([Path(sumo.SUMO_HOME, "bin", "sumo"), "--save-template", "all.xml"], check=True, capture_output=True)
    written = [
        option.tag
        for topic in ElementTree.parse("all.xml").getroot()
        for option in topic
        if option.get("type") == "FILE" or option.tag.endswith(".file")
        if not any(word in topic.tag + option.tag for word in READ)
    ]
    assert {"fcd-output", "vtk-output", "save-template", "log", "device.ssm.file"} <= set(written)
    options = {name: f"{name}.xml" for name in written} | {"save-state.prefix": "state", "output-suffix": "/../../x"}
    options |= {"save-state.period": 0.2, "save-state.period.keep": 1, "save-state.suffix": ".xml"}
    del options["save-state.files"]
    where = 'lane="ab_0" pos="5" period="0.2"'
    path = sumo_files(
        f"""{ROUTE}<vType id="t"><param key="has.ssm.device" value="true"/></vType><vType id="manual"/>{EGO}
        <vehicle id="own" type="t" route="r" depart="0" departPos="50">
            <param key="device.ssm.file" value="out/ssm.xml"/>
            <param key="has.toc.device" value="true"/><param key="device.toc.file" value="{tmp_path}/toc.xml"/>
            <param key="device.toc.manualType" value="manual"/><param key="device.toc.automatedType" value="t"/>
        </vehicle><vehicle id="unnamed" type="t" route="r" depart="0" departPos="80"/>""",
        **ROAD,
        additional=f"""<inductionLoop id="a" {where} file="e1.xml"/><edgeData id="b" file="{tmp_path}/edges.xml"/>
        <laneAreaDetector id="c" {where} length="9" file="out/e2.xml"/>
        <calibrator id="d" {where} output="calibrator.xml"/>
        <routeProbe id="e" edge="ab" period="1" file="probe.xml"/><vTypeProbe id="f" period="1" file="types.xml"/>""",
        more="".join(f'<{name} value="{value}"/>' for name, value in options.items()),
    )
    for name in ("state_0.20.xml", "state_0.40.xml", "e1.xml", "fcd-output.xml"):
        (tmp_path / name).write_text("mine")
    (tmp_path / "out").mkdir()
    before = content(tmp_path)
    stand(path, 10)
    assert content(tmp_path) == before


@pytest.mark.parametrize("asked_by", ["type", "included type", "option"])
def test_a_waiting_car_is_not_teleported(sumo_files, tmp_path, asked_by):
    kind = '<vType id="impatient" timeToTeleport="1"/>'
    (tmp_path / "types.xml.gz").write_bytes(gzip.compress(f"<routes>{kind}</routes>".encode()))
    stubborn = '<vType id="impatient" lcStrategic="-1" lcSpeedGain="0"/>'  # it stays in a lane that ends
    kinds = {"type": kind, "included type": '<include href="types.xml.gz"/>', "option": stubborn}
    routes = f"""{ROUTE}{kinds[asked_by]}
        <vehicle id="blocker" route="r" depart="0" departPos="60" departLane="1" departSpeed="0">
            <stop lane="ab_1" endPos="60" duration="99"/></vehicle>
        <vehicle id="beside" route="r" depart="0" departPos="57" departSpeed="0">
            <stop lane="ab_0" endPos="57" duration="99"/></vehicle>
        <vehicle id="waiting" type="impatient" route="r" depart="0" departPos="49" departLane="0"
            departSpeed="0"/>{EGO}"""
    more = '<time-to-teleport.highways value="1"/><time-to-teleport value="1"/>' * (asked_by == "option")
    link = '<connection from="ab" to="bc" fromLane="1" toLane="0"/>'
    path = sumo_files(routes, ROAD["nodes"], {"ab": 'numLanes="2"', "bc": ""}, link, more=more)
    obs = stand(path, 120)
    assert (obs["vehicles"][obs["vehicle_present"] > 0, 0] < 60).sum() == 3


def test_files_are_found_as_sumo_finds_them(sumo_files, tmp_path, monkeypatch):
    path = sumo_files(ROUTE, **ROAD)
    (tmp_path / "the ego.xml").write_bytes(f"<routes>{EGO}</routes>".encode("utf-16"))
    monkeypatch.setenv("TOWN", str(tmp_path))
    path.write_text('<c><input><n v="${TOWN}/my.net.xml"/><routes value="my.rou.xml, the%20ego.xml"/></input></c>')
    assert stand(path, 1)["ego"][3] == 0


def test_a_saved_state_is_loaded_and_those_that_the_configuration_would_rotate_stay(sumo_files, tmp_path):
    rotation = '<save-state.period value="1"/><save-state.period.keep value="1"/>'
    path = sumo_files(ROUTE + EGO, **ROAD, more=rotation)
    command = [Path(sumo.SUMO_HOME, "bin", "sumo"), "-c", path, "--end", "9", "--save-state.period.keep", "99"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    state = '<load-state value="state_5.00.xml.gz"/><begin value="5"/>'
    path.write_text(path.read_text().replace(rotation, rotation + state))
    before = content(tmp_path)
    assert stand(path, 25)["ego"][3] > 5 and content(tmp_path) == before

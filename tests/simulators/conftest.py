"""SUMO's files, as a user makes them with netconvert, and processes for them that outlast a test."""

import copy
import subprocess
import weakref
from contextlib import closing
from pathlib import Path

import pytest

from bsmpc_gym.simulators.sumo.process import SumoProcess


@pytest.fixture(scope="module")
def borrow_process():
    """In place of `SumoProcess`, whose start takes longer than most tests. Each scenario still loads SUMO anew."""
    idle = []

    def give_back(process):
        if process.close.alive:
            idle.append(process)

    def borrow():
        process = idle.pop() if idle else SumoProcess()

        def refusal(complaint):  # an error may leave SUMO in any state
            with closing(process):
                return process.refusal(complaint)

        lent = copy.copy(process)
        lent.close, lent.refusal = weakref.finalize(lent, give_back, process), refusal
        return lent

    yield borrow
    for process in idle:
        process.close()


@pytest.fixture
def sumo_files(tmp_path, monkeypatch, borrow_process):
    """Writes a configuration and returns its path. An edge is named after its two nodes; those from r are minor."""
    sumo = pytest.importorskip("sumo")
    for module in ("configuration", "simulation"):
        monkeypatch.setattr(f"bsmpc_gym.simulators.sumo.{module}.SumoProcess", borrow_process)

    def write(routes, nodes, edges, links="", *, types="", additional="", options=(), more="", name="my.sumocfg"):
        roads = ""
        for edge, given in edges.items():
            attributes, _, inner = given.partition(">")
            ends = f'from="{edge[0]}" to="{edge[1]}" priority="{1 if edge[0] == "r" else 2}"'
            roads += f'<edge id="{edge}" {ends} speed="25" {attributes}>{inner}</edge>'
        places = "".join(f'<node id="{node}" x="{x}" y="{y}"/>' for node, (x, y) in nodes.items())
        texts = {
            "n": f"<nodes>{places}</nodes>",
            "e": f"<edges>{roads}</edges>",
            "x": f"<connections>{links}</connections>",
            "t": f"<types>{types}</types>",
            "my.rou.xml": f"<routes>{routes}</routes>",
            "my.add.xml": f"<additional>{additional}</additional>",
            name: '<configuration><net-file value="my.net.xml"/><route-files value="my.rou.xml"/>'
            f'<additional-files value="my.add.xml"/>{more}</configuration>',
        }
        for file, text in texts.items():
            (tmp_path / file).write_text(text)
        command = [Path(sumo.SUMO_HOME, "bin", "netconvert"), "-n", "n", "-e", "e", "-x", "x", "-t", "t", *options]
        subprocess.run([*command, "-o", "my.net.xml"], cwd=tmp_path, check=True, capture_output=True)
        return tmp_path / name

    return write

"""``bsmpc run --render human`` on a virtual X screen, with real key presses."""

import json
import os
import shutil
import subprocess
import sys
import time

import pytest

pytestmark = pytest.mark.skipif(not (shutil.which("Xvfb") and shutil.which("xdotool")), reason="needs Xvfb and xdotool")
PATIENCE = 300  # s; a first run compiles


@pytest.fixture
def screen():
    """The environment of a process that draws on a screen of its own."""
    command = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-screen", "0", "1400x900x24"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        try:
            yield os.environ | {"DISPLAY": f":{server.stdout.readline().strip()}", "SDL_VIDEODRIVER": "x11"}
        finally:
            server.terminate()


def test_keys_step_back_take_a_screenshot_and_end_the_run(screen, tmp_path):
    def xdotool(*arguments):
        return subprocess.check_output(["xdotool", *arguments], env=screen, text=True, timeout=PATIENCE).strip()

    command = [sys.executable, "-m", "bsmpc_gym", "run", "--agent=idm", "--duration=600", "--render=auto", "--json"]
    with subprocess.Popen(command, env=screen, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as run:
        try:
            xdotool("windowfocus", "--sync", xdotool("search", "--sync", "--onlyvisible", "--pid", str(run.pid)))
            deadline = time.monotonic() + PATIENCE
            while not list(tmp_path.iterdir()) and time.monotonic() < deadline:  # a window that is opening loses keys
                xdotool("key", "--delay", "150", "Home", "s", "sleep", "1")
            xdotool("key", "--delay", "150", "Home", "shift+Right", "Right", "Left", "Left", "s", "q")
            report = json.loads(run.communicate(timeout=PATIENCE)[0])
        finally:
            run.kill()
    assert run.returncode == 0
    assert not report["finished"]
    assert (tmp_path / "overtake-step9.png").exists()

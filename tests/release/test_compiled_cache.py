"""Cached machine code never outlives the source that it was made from."""

import shutil
import subprocess
import sys
from pathlib import Path

import bsmpc_gym

STEP = "from bsmpc_gym.world.point_mass import advance; print(advance(0.0, 1.0, 0.0, 0.0)[0])"


def test_a_change_to_an_imported_constant_reaches_cached_code(tmp_path):
    package = Path(bsmpc_gym.__file__).parent
    copy = shutil.copytree(package, tmp_path / "bsmpc_gym", ignore=shutil.ignore_patterns("__pycache__"))

    def metres_in_a_step():
        return float(subprocess.check_output([sys.executable, "-c", STEP], cwd=tmp_path))

    assert metres_in_a_step() == 0.1
    conventions = copy / "world" / "conventions.py"
    conventions.write_text(conventions.read_text().replace("DT = 0.1 ", "DT = 0.25 "))
    assert metres_in_a_step() == 0.25

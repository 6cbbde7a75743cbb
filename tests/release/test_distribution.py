"""The sdist, the wheel that is built from it, and that wheel at work outside the checkout."""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]

# Checking a scene's starts runs compiled code, yet little enough of it to compile in a moment.
LOAD_A_SCENE = """
import bsmpc_gym, bsmpc_gym.agents.mpc, bsmpc_gym.envs.highway
print(bsmpc_gym.__file__, bsmpc_gym.load_scenario("cut-in").n_vehicles)
"""


def build_and_unpack(source, target, folder):
    command = [sys.executable, "-m", "hatchling", "build", "--target", target, "--directory", folder]
    subprocess.run(command, cwd=source, capture_output=True, check=True)
    (archive,) = folder.iterdir()
    options = {"format": "zip"} if target == "wheel" else {"filter": "data"}
    shutil.unpack_archive(archive, folder / "unpacked", **options)
    return folder / "unpacked"


def files_in(folder):
    paths = (path for path in folder.rglob("*") if path.is_file() and "__pycache__" not in path.parts)
    return {path.relative_to(folder).as_posix() for path in paths}


@pytest.fixture(scope="module")
def sdist(tmp_path_factory):
    (folder,) = build_and_unpack(ROOT, "sdist", tmp_path_factory.mktemp("sdist")).iterdir()
    return folder


@pytest.fixture(scope="module")
def wheel(sdist, tmp_path_factory):
    return build_and_unpack(sdist, "wheel", tmp_path_factory.mktemp("wheel"))


def test_the_sdist_holds_what_make_test_needs(sdist):
    assert {"LICENSE", "Makefile", "README.md", "constraints.txt"} <= files_in(sdist)
    for folder in ("agents", "docs", "envs", "examples", "tests"):
        assert files_in(sdist / folder) == files_in(ROOT / folder)


def test_the_wheel_holds_the_whole_package_with_its_scenes_and_nothing_else(wheel):
    scenes = {f"envs/scenes/{name}" for name in files_in(ROOT / "envs")}
    assert files_in(wheel / "bsmpc_gym") == files_in(ROOT / "bsmpc_gym") | scenes | {"py.typed"}
    assert [path.name for path in wheel.iterdir() if path.suffix != ".dist-info"] == ["bsmpc_gym"]


@pytest.mark.skipif(sys.platform != "linux", reason="sets the user's cache folder as Linux does")
@pytest.mark.parametrize("cache_is_writable", [True, False])
def test_a_read_only_install_works(wheel, tmp_path, cache_is_writable):
    """A file stands where each cache folder would go: unlike permissions, that stops root too."""
    site, cache = shutil.copytree(wheel, tmp_path / "site"), tmp_path / "cache"
    for marker in list(site.rglob("__init__.py")):
        (marker.parent / "__pycache__").touch()
    if not cache_is_writable:
        cache.touch()
    environment = os.environ | {"PYTHONPATH": str(site), "XDG_CACHE_HOME": str(cache), "NUMBA_CACHE_DIR": ""}
    command = [sys.executable, "-c", LOAD_A_SCENE]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)

    assert (done.stdout, done.stderr) == (f"{site / 'bsmpc_gym' / '__init__.py'} 2\n", "")
    assert bool(list(tmp_path.rglob("*.nbc"))) == cache_is_writable


def test_each_dependency_has_a_tested_version_within_its_range():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    pins = [line.split("==") for line in (ROOT / "constraints.txt").read_text().splitlines() if "==" in line]
    tested = {canonicalize_name(name): version for name, version in pins}
    for group in (project["dependencies"], *project["optional-dependencies"].values()):
        for requirement in map(Requirement, group):
            assert tested[canonicalize_name(requirement.name)] in requirement.specifier

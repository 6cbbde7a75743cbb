"""Every Python block of the README and the docs runs as written."""

import re
import runpy
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

from bsmpc_gym.evaluation.report.document import FORMATS

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PYTHON_BLOCK = re.compile(r"^ *```python\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
LINK = re.compile(r"\]\((?!\w+:|#)([^)#\s]+)")

# What must hold after a page's blocks.
CLAIMS = {
    "README.md": "assert truncated and not terminated",
    "towns.md": "assert town.arrived and not terminated and town.lines_run == 0",
    "tutorial.md": """
from pathlib import Path

assert len(plan.branches) > 1 and not any(episode.error for episode in results.episodes)
assert slowest < 7 and len(turn) < 1200
assert results.difference("gentle", "bsmpc").progress.high < 0
assert results.difference("wary", "bsmpc").progress.value != 0
assert "pass_gently" in drive(Gentle(), "cut-in")[0].costs
assert Path("distance.pdf").exists()
assert {".html", ".pdf", ".svg", ".tex"} <= {path.suffix for path in Path("tutorial-study").iterdir()}
""",
}


def blocks(page):
    return [textwrap.dedent(block) for block in PYTHON_BLOCK.findall(page.read_text(encoding="utf-8"))]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_a_pages_blocks_run_in_order(page, tmp_path, monkeypatch):
    """Beside copies of the checkout's data folders, with a window that nobody sees.

    The README has a fresh process, as its reader has. The other pages are spared the seconds of importing.
    """
    for name in ("agents", "envs", "examples"):
        shutil.copytree(ROOT / name, tmp_path / name)
    script = tmp_path / "snippet.py"
    script.write_text("\n".join([*blocks(page), CLAIMS.get(page.name, "")]), encoding="utf-8")
    if page.name == "tutorial.md":  # it promises vector figures, which ``light_reports`` leaves out
        monkeypatch.setattr("bsmpc_gym.evaluation.report.document.FORMATS", FORMATS)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    monkeypatch.setenv("MPLBACKEND", "agg")
    if page.name == "README.md":
        subprocess.run([sys.executable, script], check=True)
    else:
        runpy.run_path(str(script), run_name="__main__")


def test_the_tutorials_own_module_works_as_a_file_by_itself(bsmpc):
    *others, agent = blocks(ROOT / "docs" / "tutorial.md")
    term = re.search(r"def pass_gently.*?return costs\n", "".join(others), re.DOTALL)[0]
    Path("mine.py").write_text(f"import numpy as np\n{term}{agent}", encoding="utf-8")
    try:
        code, out, err = bsmpc("run --scenario cut-in -a mine:Gentle --duration 0.3")
    finally:
        sys.modules.pop("mine", None)
    assert (code, err) == (0, "") and "mine:Gentle on cut-in" in out


def test_the_scene_on_the_towns_page_is_driven_to_its_end(bsmpc):
    scene = re.search(r"```toml\n(.*?)```", (ROOT / "docs" / "towns.md").read_text(encoding="utf-8"), re.DOTALL)[1]
    Path("scene.toml").write_text(scene, encoding="utf-8")
    code, out, _ = bsmpc("run --scenario scene.toml --json")
    assert code == 0 and '"arrived": true' in out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_and_images_exist(page):
    targets = LINK.findall(page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []

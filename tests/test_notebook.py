"""The notebook runs in a real kernel with no display, and shows the drive."""

import base64
import io
from pathlib import Path

import pytest
from PIL import Image

nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")

NOTEBOOK = Path(__file__).parents[1] / "examples" / "first_drive.ipynb"


def test_the_notebook_shows_a_drive_inline(tmp_path, monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "SDL_VIDEODRIVER", "MPLBACKEND"):
        monkeypatch.delenv(name, raising=False)
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    nbclient.NotebookClient(notebook, timeout=600, startup_timeout=300).execute(cwd=tmp_path)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    shown = {kind: content for output in outputs for kind, content in output.get("data", {}).items()}
    printed = "".join(output.get("text", "") for output in outputs)
    assert Image.open(io.BytesIO(base64.b64decode(shown["image/gif"]))).n_frames == 45
    assert "image/png" in shown
    assert "collision: False" in printed and "nmpc" in printed
    assert not list(tmp_path.iterdir())

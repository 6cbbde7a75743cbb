"""Where ``bsmpc run`` sends an episode: a window, a video, a still, a table and CommonRoad files."""

import math
import sys
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bsmpc_gym.cli.targets import Targets
from bsmpc_gym.rendering.options import LAYERS, ViewOptions
from bsmpc_gym.rendering.player.video import SUFFIXES, Video
from bsmpc_gym.support.checks import InputError, choose
from bsmpc_gym.support.imports import require_extra
from bsmpc_gym.support.paths import COMMONROAD_SUFFIXES, require_suffix, user_path

if TYPE_CHECKING:
    from bsmpc_gym.cli.drives import Drive
    from bsmpc_gym.rendering.player.window import Window

STAND_IN = Path("demo.gif")  # what ``--render auto`` writes where there is no display
MOST_MOMENTS = 12  # of a still; more do not fit a page
FILES = {  # by option, in the order of writing: what each is, and its endings
    "solution": ("a CommonRoad file", [".xml"]),
    "export": ("a CommonRoad file", [".xml"]),
    "trajectory": ("a trajectory", [".csv"]),
    "still": ("a still", [".pdf", ".svg", ".png"]),
    "video": ("a video", SUFFIXES),
}


class Outputs:
    """What the command's ``options`` ask for. Whatever would fail after the drive, or replace an input, is refused."""

    def __init__(self, options: Mapping[str, Any], agents: Sequence[str]) -> None:
        self._source, self._problem = user_path(options["scenario"] or ""), options["planning_problem"]
        self._paths = {kind: user_path(options[kind]) for kind in FILES if options[kind]}
        self._times, self._width = list(options["still_at"] or ()), options["width"]
        self._view = ViewOptions(hidden=frozenset(choose("layer", layer, LAYERS) for layer in options["hide"] or ()))
        render = choose("--render", options["render"], ("none", "human", "auto"))
        render = "human" if "keyboard" in map(str.lower, agents) else render
        self.window = None if render == "none" else self._open_window(render)
        if stands_in := render == "auto" and self.window is None:
            self._paths.setdefault("video", STAND_IN)
        self._check()
        self._targets = Targets(self._paths.values(), [self._source, *agents, options["predictor"]])
        self._video = Video(self._paths["video"]) if "video" in self._paths else None
        self._stands_in, self.draws = stands_in, self.window is not None or self._video is not None

    def play(self, drives: list["Drive"]) -> None:
        """Drive in step until all have finished, or the watcher closes the window. Then write the files.

        They are written also when an error or Ctrl-C has cut the drive short.
        """
        if self._stands_in:
            print("There is no display, so the run goes to", self._paths["video"], file=sys.stderr)
        with ExitStack() as files:
            for kind in reversed(self._paths):
                files.callback(self._write, kind, drives)
            while running := [drive for drive in drives if not drive.finished]:
                for drive in running:
                    drive.advance()
                trails = [drive.trail for drive in drives]
                if self._video is not None:
                    from bsmpc_gym.rendering.picture import draw_array

                    self._video.add(draw_array(trails, self._view, self._width))
                if self.window is not None:
                    self.window.show(trails)
                    if self.window.dismissed:
                        break

    def close(self) -> None:
        if self.window is not None:
            self.window.close()

    def _open_window(self, render: str) -> "Window | None":
        from bsmpc_gym.rendering.player import display
        from bsmpc_gym.rendering.player.window import Window

        if display.has_display() or (render == "human" and display.can_open_windows()):
            return Window(self._view, self._width)
        if render == "human":
            raise InputError(
                "--render human and --agent keyboard need a window, and there is no display; "
                "film any other agent with --video drive.gif, or --render auto"
            )
        return None

    def _check(self) -> None:
        if "solution" in self._paths and self._source.suffix.lower() not in COMMONROAD_SUFFIXES:
            raise InputError("--solution needs a CommonRoad --scenario; --export writes any episode as one")
        for kind, path in self._paths.items():
            require_suffix(path, *FILES[kind])
        if self._paths.keys() & {"solution", "export"}:
            require_extra("commonroad")
        if self._times and "still" not in self._paths:
            raise InputError("--still-at chooses the moments of a still; add --still drive.pdf")
        if len(self._times) > MOST_MOMENTS:
            raise InputError(f"a still shows at most {MOST_MOMENTS} moments, and --still-at names {len(self._times)}")
        if wrong := [time for time in self._times if not 0 <= time < math.inf]:
            raise InputError(f"--still-at takes seconds from 0 up, not {wrong[0]:g}")

    def _write(self, kind: str, drives: list["Drive"]) -> None:
        path = self._paths[kind]
        if kind in ("solution", "export"):
            from bsmpc_gym.commonroad.writer import write_scenario, write_solution

            if kind == "solution":
                write_solution(path, self._source, self._problem, drives[0].snapshots)
            else:
                write_scenario(path, drives[0].trail.scenario, drives[0].snapshots)
        elif kind == "trajectory":
            from bsmpc_gym.evaluation.report.document import write_csv

            write_csv(path, sorted((row for drive in drives for row in drive.rows()), key=lambda row: row["time"]))
        elif kind == "still":
            self._draw_still(path, drives)
        elif not (self._video and self._video.save()):
            return
        self._targets.announce(path)

    def _draw_still(self, path: Path, drives: list["Drive"]) -> None:
        from bsmpc_gym.rendering.still.figure import save_still
        from bsmpc_gym.rendering.still.sketch import sketch_drive, telling_times

        times, sketches = self._times or telling_times([drive.steps for drive in drives]), {}
        for drive in drives:
            trail, end = drive.trail, drive.now.snapshot.time
            if max(self._times, default=0) > end + 1e-6:
                note = f"The drive of {trail.title} ended at {end:g} s, which the still shows for any later time"
                print(note, file=sys.stderr)
            title = trail.title + f" on {trail.scenario.name}, seed {trail.seed}" * (len(drives) == 1)
            sketches[title + " (2)" * (title in sketches)] = sketch_drive(trail.scenario, drive.steps, times)
        save_still(sketches, path)

"""The process in which SUMO runs, from the side of the env."""

import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import weakref
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, cast

from bsmpc_gym.support.checks import InputError
from bsmpc_gym.support.imports import require_extra
from bsmpc_gym.world.conventions import DT

LOG = "sumo.log"
PATIENCE = 5.0  # s that SUMO has to close before it is killed
DEEPEST_FOLDER = 32

# These take the place of a configuration's own.
OPTIONS = {
    "step-length": DT,
    "random": "false",  # the episode's seed decides
    "collision.action": "warn",  # the episode ends; SUMO would teleport the cars
    "intermodal-collision.action": "warn",
    "collision.mingap-factor": 0,  # a collision is contact, and not a gap below minGap
    "time-to-teleport": -1,
    "no-step-log": "true",
    "no-warnings": "true",
}


class DiedError(InputError):
    """SUMO's process is gone."""


class SumoProcess:
    """Calls the methods of `server.Server`. It has a scratch folder.

    The process ends with `close`, with this object, or with the program, however that ends.
    """

    def __init__(self) -> None:
        require_extra("sumo")
        self.folder = Path(tempfile.mkdtemp(prefix="bsmpc-sumo-")).resolve()
        command = [sys.executable, "-P", str(Path(__file__).with_name("server.py"))]
        with (self.folder / LOG).open("ab") as log:
            pipe = subprocess.PIPE  # a session of its own spares it Ctrl-C, on which the env closes it
            child = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=log, start_new_session=True)
        self.pid, self._calls, self._answers = child.pid, cast(IO[bytes], child.stdin), cast(IO[bytes], child.stdout)
        self.close = weakref.finalize(self, _end, child, self.folder, os.getpid())

    def load(self, options: Mapping[str, Any], files: Mapping[str, bytes]) -> None:
        """Start a simulation. An option's files are a tuple of paths, of which a relative one is among ``files``."""
        for name, content in files.items():
            (self.folder / name).write_bytes(content)
        # SUMO puts this prefix before the name of each file that it still writes, as a device does by default.
        to_scratch = "../" * DEEPEST_FOLDER + self.folder.relative_to(self.folder.anchor).as_posix() + "/output-"
        arguments = []
        for key, value in {**options, **OPTIONS, "output-prefix": to_scratch}.items():
            text = ",".join(str(self.folder / path) for path in value) if isinstance(value, tuple) else str(value)
            arguments += [f"--{key}", text]
        self.call("load", arguments)

    def call(self, method: str, *arguments: Any) -> Any:
        try:
            pickle.dump((method, arguments), self._calls)
            self._calls.flush()
            complaint, answer = pickle.load(self._answers)
        except (EOFError, OSError):
            last_words = self._read_log().splitlines()[-1:]
            self.close()
            raise DiedError(" ".join(["SUMO: its process has died.", *last_words])) from None
        except BaseException:  # after Ctrl-C, the next answer would be that to this call
            self.close()
            raise
        if complaint is not None:
            raise self.refusal(f"SUMO: {complaint}")
        return answer

    def refusal(self, complaint: str) -> InputError:
        """With the first error in SUMO's log, if there is one: its exceptions often say only "Process Error"."""
        first_error = self._read_log().partition("Error: ")[2].partition("Error: ")[0]
        return InputError(" ".join((f"SUMO: {first_error}" if first_error else complaint).split()))

    def _read_log(self) -> str:
        """What SUMO has printed since this was last called."""
        log = (self.folder / LOG).read_text(encoding="utf-8", errors="replace")
        (self.folder / LOG).write_bytes(b"")
        return log


def _end(child: subprocess.Popen[bytes], folder: Path, owner: int) -> None:
    if os.getpid() != owner:  # a fork's copy
        return
    with suppress(subprocess.TimeoutExpired, OSError):
        child.communicate(pickle.dumps(("close", ())), PATIENCE)
    child.kill()
    child.wait()
    shutil.rmtree(folder, ignore_errors=True)

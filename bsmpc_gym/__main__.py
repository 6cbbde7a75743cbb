"""``python -m bsmpc_gym`` is the ``bsmpc`` command."""

import sys
from pathlib import Path

from bsmpc_gym.cli import main

if __name__ == "__main__":
    if not sys.flags.safe_path and Path(sys.path[0]) == Path.cwd() != Path(__file__).parents[1]:
        del sys.path[0]  # the current folder, from which only the modules that the user names are to be loaded
    main()

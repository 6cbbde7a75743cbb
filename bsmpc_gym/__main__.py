"""``python -m bsmpc_gym`` is the ``bsmpc`` command."""

from bsmpc_gym.cli import main

if __name__ == "__main__":
    main()

"""Users' own agents and predictors, as ``module:Class``."""

import sys
from pathlib import Path

import pytest

MINE = """\
class Coasting:
    def __init__(self, gain=0.0):
        self.gain = gain

    def act(self, obs):
        return [self.gain, 0.0]

class Unfinished:
    def __init__(self):
        self.gain = undefined

class Idle:
    pass
"""


@pytest.fixture(autouse=True)
def modules(bsmpc):
    Path("mine.py").write_text(MINE)
    Path("broken.py").write_text("\nraise RuntimeError('two\\nlines')")
    yield
    sys.modules.pop("mine", None)


@pytest.mark.parametrize("command", ["run", "compare -a idm"])
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("-a absent:Coasting", "No module named 'absent'"),
        ("-a mine:coasting", "no attribute 'coasting'"),
        ("-a mine:Idle", "no act(obs)"),
        ("-a mine.py", "module:Class"),
        ("-a ./mine.py:Coasting", "as in mine:Coasting"),
        ("-a mine:Coasting --set headway=1", "unexpected keyword argument 'headway'"),
        ("-a mine:Unfinished", "'undefined' is not defined (line 10 of mine)"),
        ("-a broken:Coasting", "RuntimeError: two lines (line 2 of broken)"),
        ("--predictor broken:Guess", "RuntimeError: two lines"),
        ("--predictor mine:Idle", "predict(obs)"),
    ],
)
def test_a_class_that_cannot_be_made_is_refused_with_the_cause(bsmpc, command, options, cause):
    assert bsmpc(f"{command} {options}").is_refusal(cause)
    assert not Path("results").exists()

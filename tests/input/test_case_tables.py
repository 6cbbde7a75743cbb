"""A table of R157 cases, as people and spreadsheets save it."""

import pytest

from bsmpc_gym import InputError
from bsmpc_gym.envs.cases.r157 import CutIn
from bsmpc_gym.envs.cases.table import read_table

CLEAN = "ego_kmh,other_kmh,gap,lateral_speed,fsm\n90,40,23,0.5,0\n60,10,19,1.5,1\n"
ROWS = [(CutIn(90, 40, 23, 0.5), {"fsm": False}), (CutIn(60, 10, 19, 1.5), {"fsm": True})]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode(),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace(",", ";").replace(".", ",").encode(),
        ("Cut-ins of März\n\n" + CLEAN.upper() + ",,,,\n").encode("cp1252"),
    ],
)
def test_each_way_of_saving_reads_alike(tmp_path, content):
    (tmp_path / "cases.csv").write_bytes(content)
    assert read_table(tmp_path / "cases.csv") == ROWS


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN.replace("23", "near"), "line 2: gap must be a plain number"),
        (CLEAN.replace("90", "30"), "line 2: other_kmh must be"),
        (CLEAN.replace("0.5", "0,5"), "line 2 has 6 cells"),
        (CLEAN.replace("other_kmh", "other_speed"), "needs 'other_kmh'"),
        (CLEAN.partition("\n")[0], "no cases"),
        ("", "no line names the columns"),
    ],
)
def test_a_bad_table_is_refused_with_its_line(tmp_path, text, cause):
    (tmp_path / "cases.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_table(tmp_path / "cases.csv")

"""A table of cases, as people and spreadsheets save it."""

import pytest

from bsmpc_gym import InputError
from bsmpc_gym.envs.cases.following import LeadBraking
from bsmpc_gym.envs.cases.r157 import CutIn, CutOut, Deceleration
from bsmpc_gym.envs.cases.table import read_table

CLEAN = "ego_kmh,other_kmh,gap,lateral_speed,fsm\n90,40,23,0.5,0\n60,10,19,1.5,1\n"
ROWS = [(CutIn(90, 40, 23, 0.5), {"fsm": False}, None), (CutIn(60, 10, 19, 1.5), {"fsm": True}, None)]
SITUATIONS = [CutIn, CutOut, Deceleration]
LEADERS = "Id,v_c,a_1,a_2,tau_s,tau_1,tau_2,weight\n1,2,-1.693,-0.5,1.111,1.903,2,0.25\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode(),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace(",", ";").replace(".", ",").encode(),
        ("# Cut-ins of März\n\n" + CLEAN.upper() + ",,,,\n").encode("cp1252"),
    ],
)
def test_each_way_of_saving_reads_alike(tmp_path, content):
    (tmp_path / "cases.csv").write_bytes(content)
    assert read_table(tmp_path / "cases.csv", SITUATIONS) == ROWS


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN.replace("23", "near"), "line 2: gap must be a plain number"),
        (CLEAN.replace(",", ";").replace("0.5", "1,250"), "line 2: lateral_speed must be a plain number"),
        (CLEAN.replace("90", "30"), "line 2: other_kmh must be"),
        (CLEAN.replace("0.5", "0,5"), "line 2: it has 6 cells"),
        (CLEAN.replace("other_kmh", "other_speed"), "needs 'other_kmh'"),
        (CLEAN.partition("\n")[0], "no cases"),
        ("", "first line must name the columns"),
        ("Cut-ins\n" + CLEAN, "no title above it"),
        ("id," + CLEAN.replace("\n9", "\n1,9").replace("\n6", "\nTotal,6"), "line 3: 'Total' marks a row that sums"),
        (CLEAN.replace("fsm", "note").replace(",1\n", ",Average:\n"), "line 3: 'Average:' marks a row"),
    ],
)
def test_a_bad_table_is_refused_with_its_line(tmp_path, text, cause):
    (tmp_path / "cases.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_table(tmp_path / "cases.csv", SITUATIONS)


def test_three_decimals_after_a_comma_are_read_where_other_cells_show_a_decimal_comma(tmp_path):
    (tmp_path / "leaders.csv").write_text(
        LEADERS.replace(",", ";").replace(".", ",").replace("-", "\N{MINUS SIGN}"), encoding="utf-8"
    )
    (row,) = read_table(tmp_path / "leaders.csv", [LeadBraking])
    assert row.case == LeadBraking(v_c=2, a_1=-1.693, tau_1=1.903, a_2=-0.5, tau_2=2, tau_s=1.111)


def test_a_leader_that_is_there_twice_has_the_sum_of_the_weights(tmp_path):
    (tmp_path / "leaders.csv").write_text(LEADERS + LEADERS.splitlines()[1].replace("0.25", "0.5"))
    assert [row.weight for row in read_table(tmp_path / "leaders.csv", [LeadBraking])] == [0.75]

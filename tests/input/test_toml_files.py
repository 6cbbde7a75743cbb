"""Scenario and agent files as editors and people save them."""

import codecs

import pytest

from bsmpc_gym import InputError, load_scenario, make_agent
from bsmpc_gym.envs.built_in import built_in_scenarios

SCENARIO = "duration = 7.0\n\n[ego]\nspeed = 21.0\n\n[[vehicles]]\ns = 30.0\nlane = 1\nspeed = 18.5\n"
AGENT = 'agent = "nmpc"\nheadway = 2.0\nmax_branches = 3\n'

SAVED_AS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16, big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-le"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "a comment in cp1252": lambda text: f"# Überholen\n{text}".encode("cp1252"),
    "a comment in cp932": lambda text: f"# 表\n{text}".encode("cp932"),
    "no-break spaces": lambda text: text.replace(" ", "\N{NO-BREAK SPACE}").encode(),
    "whole numbers": lambda text: text.replace(".0", "").encode(),
    "decimal counts": lambda text: text.replace("= 1\n", "= 1.0\n").replace("= 3\n", "= 3.0\n").encode(),
    "capitals": lambda text: f"version = 1\n{text}".upper().encode(),
    "hyphens": lambda text: text.replace("_", "-").encode(),
}


@pytest.fixture
def save(tmp_path):
    def save(content, name="my file (2).TOML"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


@pytest.mark.parametrize("form", SAVED_AS)
def test_an_ordinary_file_reads_like_a_clean_one(save, form):
    scenario = load_scenario(save(SAVED_AS[form](SCENARIO)))
    assert (scenario.duration, scenario.ego.speed) == (7, 21)
    assert [(vehicle.s, vehicle.lane, vehicle.speed) for vehicle in scenario.vehicles] == [(30, 1, 18.5)]
    settings = make_agent(save(SAVED_AS[form](AGENT))).settings
    assert (settings.scenarios, settings.headway, settings.max_branches) == ("likeliest", 2, 3)


@pytest.mark.parametrize("read", [load_scenario, make_agent])
@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "the file is empty"),
        ("```toml\na = 1\n```", "line 1.*'```toml'"),
        ("\na = 25,5", "line 2.*'a = 25,5'"),
        ('name = "Überholen"'.encode("cp1252"), "save the file as UTF-8"),
        ("version = 2", "format version 2 is unknown"),
        ("a = " + "[" * 5000, "not valid TOML"),
        ("a" + ".a" * 1500 + " = 1", "not valid TOML|unknown key"),
        ("#" * 2_000_001, "larger than the limit of 2 MB"),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_a_broken_file_is_refused_with_its_name_and_the_cause(save, read, content, cause):
    with pytest.raises(InputError, match=rf"my file \(2\)\.TOML: .*({cause})"):
        read(save(content))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("[ego]\nsped = 3", "ego: unknown key 'sped'; did you mean 'speed'"),
        ("[ego]\nduration = 3", "unknown key 'duration'; use one of s, lane"),
        ("[ego]\n[Ego]", "ego is given twice"),
        ("[ego]\nspeed = nan", "speed must be finite"),
        ("[ego]\nspeed = -" + "9" * 400, "speed must be finite"),
        ('[ego]\nspeed = "25"', "speed must be a number, not '25'"),
        ("[ego]\nspeed = 120", "speed must be between 0 and 70"),
        ("[ego]\nlane = 0.5", "lane must be a whole number"),
        ("[ego]\nlane = 2", "no lane 2; the road has lanes 0 to 1"),
        ("[ego]\noffset = -5", "off the road"),
        ("[ego]\n[vehicles]\ns = 9", r"\[\[vehicles\]\], with two brackets"),
        ("[ego]\n[[vehicles]]\ns = 9\nlane = 0", r"vehicles\[0\]: speed is missing"),
        ("[ego]\n[[vehicles]]\ns = 4\nlane = 0\nspeed = 9", r"ego and vehicles\[0\] overlap"),
        ("[ego]\n[goal]\ns = [1, 2, 3]", "s must hold 2 values"),
        ("[ego]\n[goal]\ns = [9, 2]", r"s must be \[low, high\]"),
        ("[ego]\n[[other_goals]]\ns = [1, 2]", "other_goals needs a goal"),
        ("[traffic]\n[road]\nclosures = [{lane = 1}]", "closed at s = 0"),
        ("duration = 5", "ego is missing"),
        ("duration = 1e6\n[ego]", "duration must be between"),
        ("[ego]\n[road]\nlanes = 17", "lanes must be between 1 and 16"),
        ("[ego]\n" + "[[road.bends]]\ns = 0\ncurvature = 0\n" * 1001, "at most 1000 bends"),
        ("[ego]\n" + "[[vehicles]]\ns = 9\nlane = 0\nspeed = 9\n" * 501, "limit of 500"),
    ],
    ids=lambda value: value[:30],
)
def test_a_scenario_that_makes_no_sense_is_refused_with_the_cause(save, content, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario(save(content))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('agent = "bsmpc."', "did you mean 'bsmpc'"),
        ("hedway = 1", "did you mean 'headway'"),
        ("headway = inf", "headway must be finite"),
        ('chance_constraints = "no"', "must be true or false"),
        ("headway = 1\nHeadway = 2", "given twice"),
    ],
)
def test_agent_settings_that_make_no_sense_are_refused_with_the_cause(save, content, cause):
    with pytest.raises(InputError, match=cause):
        make_agent(save(content))


def test_every_built_in_scenario_loads_in_any_spelling():
    assert "cut-in" in built_in_scenarios()
    for name in built_in_scenarios():
        assert load_scenario(name.upper().replace("-", "_")).name == name

"""A town as a scenario file."""

import pytest

from bsmpc_gym import InputError, Scenario, load_scenario

SCENES = ("left-turn", "side-road", "roundabout", "red-light", "zebra", "parked-van", "town")


@pytest.mark.parametrize("name", SCENES)
def test_a_scene_comes_back_from_its_text(name, tmp_path):
    scene, path = load_scenario(name), tmp_path / "copy.toml"
    path.write_text(scene.to_toml())
    assert scene.is_town and load_scenario(path) == scene


def test_one_value_stands_for_a_list_or_a_range_of_it():
    short = Scenario(town={"ego": {"origin": "west", "start": 20, "speed": 8}})
    assert short == Scenario(town={"ego": {"origin": ["west"], "start": [20, 20], "speed": [8, 8]}})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('layout = "t-junction"\nego = { origin = "north" }', "ego: .*arm 'north'"),
        ('users = [{ origin = "west", destination = "west" }]', r"users\[0\]: no route leads from west to west"),
        ('users = [{ kind = "person" }]', "people need a layout with a zebra crossing"),
        ('layout = "roundabout"\ncontrol = "lights"', "roundabout takes the control priority"),
        ("users = [{ start = 900 }]", "start must be at most"),
        ("ego = { start = 200 }", "ego: start must be at most"),
        ("ego = { speed = [9, 5] }", r"speed must be \[low, high\]"),
        ("amber_at = 3", "amber_at needs lights"),
        ("users = [{ every = 5, depart = 10 }]", "depart does not apply to a stream"),
        ("[road]\nlanes = 3", "road does not apply to a town"),
    ],
)
def test_a_bad_scene_gets_one_line_with_the_file_and_the_cause(text, cause, tmp_path):
    (path := tmp_path / "scene.toml").write_text(f"[town]\n{text}")
    with pytest.raises(InputError, match=f"scene.toml.*{cause}") as refusal:
        load_scenario(path)
    assert "\n" not in str(refusal.value)

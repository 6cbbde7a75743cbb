"""Opening a study's folder again."""

import json

import pytest

from bsmpc_gym import InputError, compare, load_results


@pytest.fixture
def stored(folder):
    return compare(["idm", "drivers:Wobbly"], episodes=3, duration=0.3, out="study", progress=False)


def test_a_study_opens_without_its_agents(stored, folder):
    (folder / "drivers.py").unlink()
    again = load_results("study")
    assert (again.rows(), str(again)) == (stored.rows(), str(stored))


def test_an_unfinished_study_shows_the_seeds_that_all_have_driven(stored, folder):
    path = folder / "study" / "episodes.jsonl"
    path.write_bytes(cut := path.read_bytes()[:-20])
    again = load_results("study")
    assert again.rows() == stored.rows()[:4] and "unfinished" in str(again)
    assert path.read_bytes() == cut


@pytest.mark.parametrize(
    ("change", "cause"), [({"version": 2}, "version 2 is unknown"), ({"agents": []}, "files are damaged")]
)
def test_a_newer_or_damaged_study_is_refused(stored, folder, change, cause):
    path = folder / "study" / "study.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(InputError, match=cause):
        load_results("study")


def test_other_folders_are_named_for_what_they_are(bsmpc):
    assert bsmpc("report nowhere").is_refusal("no such folder")
    assert bsmpc("report .").is_refusal("holds no study.json")

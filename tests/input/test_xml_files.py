"""CommonRoad XML as editors and people save it."""

import re
import subprocess
import sys

import pytest

from bsmpc_gym import InputError, load_scenario

from ..commonroad.maps import WIDTH, exact, goal, point, rectangle, two_lanes

pytest.importorskip("commonroad.scenario", reason="needs the commonroad extra")

DRAWN = two_lanes(100, dt=0.2).vehicle(11, 50, WIDTH, 15, (0, 5)).problem(goals=[goal((4, 9), '<lanelet ref="2"/>')])
CLEAN = DRAWN.text()
ACCENTED = CLEAN.replace('author="A"', 'author="Jürgen"')
NO_LENGTH = f"<leftBound>{point(9, 9) * 2}</leftBound><rightBound>{point(9, 6) * 2}</rightBound>"

SAVED_AS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16, declared as UTF-8": CLEAN.encode("utf-16"),
    "cp1252": ACCENTED.replace("UTF-8", "windows-1252").encode("cp1252"),
    "a declared multi-byte code page": CLEAN.replace("UTF-8", "gbk").replace('"A"', '"王"').encode("gbk"),
    "CRLF": CLEAN.replace("\n", "\r\n").encode(),
    "a blank first line": f"\n {CLEAN}".encode(),
    "comments": CLEAN.replace("<x>", "<x><!-- m -->").encode(),
    "padded values": re.sub(r">([\w.-]+)<", r">\n  \1\n<", CLEAN).encode(),
    "a namespace": CLEAN.replace("<commonRoad ", '<commonRoad xmlns="urn:example" ').encode(),
    "lower case": CLEAN.lower().encode(),
    "capitals": CLEAN.partition("\n")[2].upper().encode(),
    "decimal time steps": re.sub(r"(<time><exact>\d+|<interval\w+>\d+)<", r"\1.0<", CLEAN).encode(),
    "no header but the needed": re.sub(r' benchmarkID.*"highway">\n<scenarioTags/>', ">", CLEAN).encode(),
    "an unknown vehicle type": CLEAN.replace("unknown", "van").encode(),
    "a link to no sign": CLEAN.replace("</rightBound>", '</rightBound><trafficSignRef ref="-1"/>').encode(),
    "a lanelet without length": CLEAN.replace("<scenarioTags/>", f'<lanelet id="70">{NO_LENGTH}</lanelet>').encode(),
    "no speed limit, as inf": CLEAN.replace("</rightBound>", "</rightBound><speedLimit>inf</speedLimit>").encode(),
    "a sign that no lanelet uses": CLEAN.replace("<scenarioTags/>", '<trafficSign id="70"/>').encode(),
}


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "my file (2).XML"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_scenario(path)

    return read


@pytest.mark.parametrize("form", SAVED_AS)
def test_an_ordinary_file_reads_like_a_clean_one(read, form):
    scenario = read(SAVED_AS[form])
    assert (scenario.n_lanes, scenario.ego.lane, scenario.ego.speed, scenario.goal.time) == (2, 0, 20, (0.8, 1.8))
    assert scenario.goal.d[1] - scenario.goal.d[0] == pytest.approx(WIDTH, abs=0.1)
    assert scenario.recording.poses[10, 0] == pytest.approx([65, WIDTH, 0])


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (CLEAN, "", "Document is empty"),
        (CLEAN, CLEAN[:900], "not valid XML.*line"),
        (CLEAN, "<CommonRoadSolution/>", "not a CommonRoad scenario"),
        (CLEAN, '<net version="1.20"/>', "SUMO's files, give the .sumocfg"),
        ("2020a", "2031a", "format version '2031a' cannot be read"),
        ('timeStepSize="0.2"', "", "timeStepSize must be a finite number"),
        ('timeStepSize="0.2"', 'timeStepSize="0"', "time step must be between"),
        ("<x>53.000000", "<x>53,0", r"line \d+, <x>: .*decimal point, not '53,0'"),
        ("<x>5.000000", "<x>NaN", "line 5, <x>: the value must be a finite number"),
        (point(5, -WIDTH / 2), point(1e200, 0), "lanelet 1 has a point that is not finite, or beyond"),
        ("<x>53.000000", "<x>1e200", "obstacle 11 has a state that is not finite"),
        ('<lanelet ref="2"/>', rectangle(4, 3, (1e300, 0)), "the goal has a point that is not finite"),
        ('<lanelet ref="2"/>', rectangle(4, 0, (50, 0)), "the goal has a shape without any area"),
        ("<length>4.5", "<length>0", "size that is not positive"),
        ("<time><exact>3<", "<time><exact>3.5<", "whole number"),
        ("<time><exact>5<", "<time><exact>500000<", "longer than the limit of 600 s"),
        ("dynamicObstacle", "dynamicObstacel", "did you mean <dynamicObstacle>"),
        ('drivingDir="same"', 'drivingDir="sam"', "did you mean 'same'"),
        (exact("velocity", 20.0), "", "planningProblem 900 has no initialState/velocity"),
        ('<lanelet ref="2"/>', '<lanelet ref="77"/>', "refers to one that is"),
        ('id="11"', 'id="1"', "ID 1 is already used"),
        ("<scenarioTags/>", "<a>" * 5000 + "</a>" * 5000, "Excessive depth"),
        ("<scenarioTags/>", DRAWN.parts[2] * 500, "501 vehicles are more than the limit of 500"),
    ],
    ids=lambda value: value[:30],
)
def test_a_broken_file_is_refused_in_one_line_with_the_cause(read, old, new, cause):
    assert old in CLEAN
    with pytest.raises(InputError, match=rf"^[^\n]*my file \(2\)\.XML: [^\n]*{cause}[^\n]*$"):
        read(CLEAN.replace(old, new))


def test_a_file_in_another_encoding_than_it_declares_is_refused_with_the_place(read):
    with pytest.raises(InputError, match=r"encoding.*line 2"):
        read(ACCENTED.encode("cp1252"))


@pytest.mark.parametrize("entity", ['"20.0"', 'SYSTEM "{folder}/speed.txt"'])
def test_entities_are_never_expanded_or_fetched(read, tmp_path, entity):
    (tmp_path / "speed.txt").write_text("20.0")
    doctype = f"<!DOCTYPE commonRoad [<!ENTITY speed {entity.format(folder=tmp_path.as_uri())}>]>"
    text = CLEAN.replace("<commonRoad ", f"{doctype}<commonRoad ").replace("<exact>20.0<", "<exact>&speed;<")
    for encoding in ("utf-8", "utf-16"):
        with pytest.raises(InputError, match="entities, which are never expanded"):
            read(text.encode(encoding))


def test_a_file_past_the_size_limit_is_refused(tmp_path):
    with (tmp_path / "huge.xml").open("wb") as file:
        file.truncate(100_000_001)
    with pytest.raises(InputError, match="larger than the limit of 100 MB"):
        load_scenario(tmp_path / "huge.xml")


def test_without_the_extra_the_message_says_how_to_install_it():
    code = "import sys; sys.modules['commonroad'] = None; import bsmpc_gym; bsmpc_gym.load_scenario('a.xml')"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert re.search(r"InputError: .*pip install.*\[commonroad\]", result.stderr.splitlines()[-1])

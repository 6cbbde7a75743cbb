"""The list of a study's worst episodes."""

from functools import partial

from bsmpc_gym.evaluation.report import plots
from bsmpc_gym.evaluation.report.document import Incident, Plot
from bsmpc_gym.evaluation.report.episode import Episode
from bsmpc_gym.evaluation.report.sample import Sample
from bsmpc_gym.evaluation.study.worst import BRAKING, GAP, LISTED, ranks
from bsmpc_gym.rendering.still.sketch import FORMAT_VERSION

_WORDING = {GAP: "least gap {0.least_gap:.2f} m", BRAKING: "hardest braking {0.hardest_braking:.2f} m/s²"}
_CAPTION = "The drive shortly before its worst moment and at it, with its speed and acceleration."


def worst_episodes(sample: Sample) -> list[Incident]:
    """A few by gap and a few by braking. One that is listed twice for the same moment has one picture."""
    incidents: list[Incident] = []
    pictures: dict[tuple[str, float], Plot] = {}
    for measure, wording in _WORDING.items():
        for place, episode in enumerate(_worst_by(measure, sample), start=1):
            finding, plot = wording.format(episode.metrics), None
            sketch = episode.sketches.get(measure, {})
            if sketch.get("format_version") == FORMAT_VERSION:
                title, time = f"{episode.agent}, seed {episode.seed}, {episode.scenario}", sketch["moments"][-1]["time"]
                new = Plot(f"worst-{measure}-{place}", _CAPTION, partial(plots.stills, {title: sketch}))
                finding, plot = f"{finding} at {time:.1f} s", pictures.setdefault((title, time), new)
            incidents.append(Incident(episode, finding, plot))
    return incidents


def _worst_by(measure: str, sample: Sample) -> list[Episode]:
    """The agents take turns, with the first agent first, so that a reckless baseline does not fill the list."""
    entries = []
    for index, own in enumerate(sample.by("agent").values()):
        ranked = [(ranks(one.metrics, one.scenario, one.seed).get(measure), one) for one in own["episode"]]
        worst = sorted(((rank, one) for rank, one in ranked if rank), key=lambda entry: entry[0])[:LISTED]
        entries += [(turn, index > 0, rank, index, one) for turn, (rank, one) in enumerate(worst)]
    return [entry[-1] for entry in sorted(sorted(entries)[:LISTED], key=lambda entry: entry[2:4])]

"""An experiment is a declaration: what is driven unless the user says otherwise, and the parts of its report."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from bsmpc_gym.evaluation.report import usual
from bsmpc_gym.evaluation.report.document import Report
from bsmpc_gym.evaluation.report.sample import Part, Sample
from bsmpc_gym.evaluation.study.agents import gather_agents
from bsmpc_gym.evaluation.study.request import Predictors, Request, Scenarios
from bsmpc_gym.evaluation.study.study import Study
from bsmpc_gym.evaluation.study.trial import Score, score_driving
from bsmpc_gym.support.checks import InputError


@dataclass(frozen=True)
class Experiment:
    """Its report needs only what the study stores."""

    title: str  # it may name {where}, the {first} agent, and the study's details
    parts: Sequence[Part]
    agents: Sequence[str] = ()  # this and the next five hold where the request leaves them open
    scenarios: Scenarios = None
    episodes: int | None = None
    predictor: Predictors | None = None
    sweep: Mapping[str, Sequence[Any]] | None = None
    keywords: Mapping[str, Any] = field(default_factory=dict)
    refuses: Sequence[str] = ()  # "scenarios" or "keywords", if the request may not give them
    baselines: Sequence[str] = ()  # agents that always take part, with their own settings
    design: Callable[[Request], Study] = Study.of
    score: Score = score_driving
    prepare: Callable[[Sample], Sample] = lambda sample: sample  # adds the values that the parts need

    def study(self, request: Request, name: str | None = None) -> Study:
        if request.sweep is not None and self.sweep is None:
            raise InputError(f"the experiment {name} takes no sweep")
        if request.scenarios is not None and "scenarios" in self.refuses:
            raise InputError(f"the experiment {name} always drives its own scenarios, and takes no other scenario")
        if request.keywords and "keywords" in self.refuses:
            raise InputError(f"{min(request.keywords)} does not apply: this experiment has its own roads and traffic")
        left_open = [own for own in ("scenarios", "episodes", "predictor", "sweep") if getattr(request, own) is None]
        request = replace(request, agents=request.agents or self.agents, keywords={**self.keywords, **request.keywords})
        request = replace(request, **{own: getattr(self, own) for own in left_open})
        made = self.design(request)
        if not (labels := [agent.label for agent in made.agents]):
            raise InputError("a study needs at least one agent")
        absent = {f"default {own}" if own in labels else own: own for own in self.baselines}
        absent = {label: own for label, own in absent.items() if label == own or request.settings}
        agents = made.agents + gather_agents(Request(absent))
        made = replace(made, agents=agents, score=self.score, experiment=name, request=request)
        return made if request.wrapper is None else made.wrapped(request.wrapper)

    def report(self, sample: Sample) -> Report:
        outline = sample.outline
        title = self.title.format_map(outline.details | {"where": outline.where, "first": next(iter(outline.agents))})
        lead = outline.description + " Brackets and ± are 95 % confidence intervals." * any(sample["episode"])
        return Report(title, lead, self.prepare(sample).find(self.parts))


COMPARISON = Experiment("Comparison on {where}", usual.EVERYTHING)

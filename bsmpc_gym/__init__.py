"""Branch-Stochastic MPC and Gymnasium highways and towns for driving under multi-modal uncertainty.

Importing the package registers ``HighwayOvertake-v0``, ``UrbanDrive-v0`` and their RL forms. Each public name is
loaded on first use, so the import itself brings in no compiler, solver or window.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import gymnasium

if TYPE_CHECKING:
    from bsmpc_gym.agents.base import Agent as Agent
    from bsmpc_gym.agents.factory import make_agent as make_agent
    from bsmpc_gym.agents.idm import IDMAgent as IDMAgent
    from bsmpc_gym.agents.mpc import MPCAgent as MPCAgent
    from bsmpc_gym.agents.policies.policy import PolicyAgent as PolicyAgent
    from bsmpc_gym.envs.catalog import load_scenario as load_scenario
    from bsmpc_gym.envs.highway_env_wrapper import HighwayEnvWrapper as HighwayEnvWrapper
    from bsmpc_gym.evaluation.comparison import compare as compare
    from bsmpc_gym.evaluation.stored import load_results as load_results
    from bsmpc_gym.learning.env import make_sb3_env as make_sb3_env
    from bsmpc_gym.learning.expert import ExpertWrapper as ExpertWrapper
    from bsmpc_gym.learning.shielding import ShieldWrapper as ShieldWrapper
    from bsmpc_gym.learning.training import train as train
    from bsmpc_gym.learning.wrappers import FeatureWrapper as FeatureWrapper
    from bsmpc_gym.learning.wrappers import ManeuverWrapper as ManeuverWrapper
    from bsmpc_gym.learning.wrappers import save_policy as save_policy
    from bsmpc_gym.planning.plan import Branch as Branch
    from bsmpc_gym.planning.plan import Plan as Plan
    from bsmpc_gym.planning.plan import Proposal as Proposal
    from bsmpc_gym.planning.planner import Planner as Planner
    from bsmpc_gym.planning.problem.arrays import Problem as Problem
    from bsmpc_gym.planning.solvers.reference import CasadiSolver as CasadiSolver
    from bsmpc_gym.planning.solvers.tree import TreeSolver as TreeSolver
    from bsmpc_gym.prediction.base import Prediction as Prediction
    from bsmpc_gym.prediction.base import Predictor as Predictor
    from bsmpc_gym.prediction.constant_velocity import ConstantVelocity as ConstantVelocity
    from bsmpc_gym.prediction.iaimm import IAIMMKF as IAIMMKF
    from bsmpc_gym.prediction.wrapper import PredictorWrapper as PredictorWrapper
    from bsmpc_gym.prediction.wrapper import VectorPredictorWrapper as VectorPredictorWrapper
    from bsmpc_gym.rendering.overlay import PlanOverlay as PlanOverlay
    from bsmpc_gym.simulators.builder import ObservationBuilder as ObservationBuilder
    from bsmpc_gym.support.checks import InputError as InputError
    from bsmpc_gym.world.scenario import Scenario as Scenario
    from bsmpc_gym.world.town.link import Link as Link
    from bsmpc_gym.world.town.network import Network as Network

__version__ = "0.4.0"

_HOMES = {
    "Agent": "agents.base",
    "Branch": "planning.plan",
    "CasadiSolver": "planning.solvers.reference",
    "ConstantVelocity": "prediction.constant_velocity",
    "ExpertWrapper": "learning.expert",
    "FeatureWrapper": "learning.wrappers",
    "HighwayEnvWrapper": "envs.highway_env_wrapper",
    "IAIMMKF": "prediction.iaimm",
    "IDMAgent": "agents.idm",
    "InputError": "support.checks",
    "Link": "world.town.link",
    "MPCAgent": "agents.mpc",
    "ManeuverWrapper": "learning.wrappers",
    "Network": "world.town.network",
    "ObservationBuilder": "simulators.builder",
    "Plan": "planning.plan",
    "PlanOverlay": "rendering.overlay",
    "Planner": "planning.planner",
    "PolicyAgent": "agents.policies.policy",
    "Prediction": "prediction.base",
    "Predictor": "prediction.base",
    "PredictorWrapper": "prediction.wrapper",
    "Problem": "planning.problem.arrays",
    "Proposal": "planning.plan",
    "Scenario": "world.scenario",
    "ShieldWrapper": "learning.shielding",
    "TreeSolver": "planning.solvers.tree",
    "VectorPredictorWrapper": "prediction.wrapper",
    "compare": "evaluation.comparison",
    "load_results": "evaluation.stored",
    "load_scenario": "envs.catalog",
    "make_agent": "agents.factory",
    "make_sb3_env": "learning.env",
    "save_policy": "learning.wrappers",
    "train": "learning.training",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


gymnasium.register(
    "HighwayOvertake-v0",
    entry_point="bsmpc_gym.envs.highway:HighwayOvertakeEnv",
    vector_entry_point="bsmpc_gym.envs.vector:HighwayOvertakeVectorEnv",
)
gymnasium.register(
    "HighwayOvertakeRL-v0",
    entry_point="bsmpc_gym.learning.env:HighwayOvertakeRLEnv",
    vector_entry_point="bsmpc_gym.learning.env:HighwayOvertakeRLVectorEnv",
)
gymnasium.register("UrbanDrive-v0", entry_point="bsmpc_gym.envs.urban:UrbanDriveEnv")
gymnasium.register("UrbanDriveRL-v0", entry_point="bsmpc_gym.learning.env:UrbanDriveRLEnv")

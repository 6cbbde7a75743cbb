"""Each stage of the paper's method, held against something independent."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import mahalanobis
from scipy.stats import multivariate_normal

from bsmpc_gym.evaluation.rollout import make_env
from bsmpc_gym.paper import branching, chance, clustering, models
from bsmpc_gym.paper.failsafe import fail_safe
from bsmpc_gym.paper.maneuvers import ManeuverPlanner
from bsmpc_gym.paper.planner import plan
from bsmpc_gym.paper.settings import Settings
from bsmpc_gym.paper.situation import list_scenarios, read_situation
from bsmpc_gym.planning.plan import Maneuver
from bsmpc_gym.world.conventions import DT, EGO_LENGTH, EGO_WIDTH

N, TIME, LEFT = 30, DT * np.arange(31), 3.75
EXTENT = np.array([EGO_LENGTH + 4.5, EGO_WIDTH + 1.8]) / 2


def situation(*svs, lane=LEFT, speed=25.0):
    """Two lanes. Each SV is (s, speed, d, the probability that it pulls out)."""
    road = read_situation(make_env("cut-in").reset(seed=0)[0], N)
    X = [
        [np.column_stack([s + v * TIME, d + shift * np.sin(TIME / 6 * np.pi) ** 2]) for shift in (0, LEFT)]
        for s, v, d, _ in svs
    ]
    variances = np.outer(0.2 + TIME / 3, [0.7, 0.25]) ** 2
    return road._replace(
        xi=np.array([0, lane, 0, speed, 0, 0.0]),
        lanes=sorted(road.lanes, key=lambda own: abs(own.centre - lane)),
        mu=np.array([[1 - sv[3], sv[3]] for sv in svs]),
        X=np.array(X),
        Sigma=np.tile(variances[:, :, None] * np.eye(2), (len(svs), 2, 1, 1, 1)),
        extent=np.tile(EXTENT, (len(svs), 1)),
    )


@pytest.fixture(scope="module")
def passing():
    """The nearer of two slow cars may pull out, and the other is out of reach."""
    return situation((18, 19, 0, 0.4), (90, 19, 0, 0.5))


def drive_point_mass(now, v_ref, d_ref):
    """Eq. 5 step by step, for arrays of targets: (N, targets, axis, derivative)."""
    x = np.tile(models.as_point_mass(now.xi, now.size.wheelbase), (len(v_ref), 1, 1))
    x_ref, steps = np.zeros_like(x), []
    x_ref[:, 0, 1], x_ref[:, 1, 0] = v_ref, d_ref
    for _ in range(N):
        steps.append(x := x @ models.A.T + np.sum(models.K * (x - x_ref), axis=-1, keepdims=True) * models.B.T)
    return np.array(steps)


def test_eq_10_finds_a_free_maneuver_that_none_on_a_fine_grid_beats():
    rng, settings, bound = np.random.default_rng(0), Settings(), 0
    clearance = np.outer(TIME[1:] / 3, [settings.clearance, settings.side_clearance])
    for _ in range(8):
        now = situation(*[(rng.uniform(5, 35), rng.uniform(16, 22), rng.uniform(-1, 1.5), 0.5) for _ in range(2)])
        planner, modes = ManeuverPlanner(now, settings), rng.integers(2, size=2)
        found = {one.lane: one for one in planner.options(modes[:, None] == np.arange(2))}
        for lane, allowed in planner.allowed.items():
            best = found.get(lane.number)
            v, d = (np.ravel(axis) for axis in np.meshgrid(*np.linspace(*allowed, 30).T))
            v, d = (np.append(v, best.speed), np.append(d, best.d)) if best else (v, d)
            apart = np.abs(drive_point_mass(now, v, d)[..., 0] - now.X[[0, 1], modes, 1:, None])
            free = (apart > (EXTENT + clearance)[:, None] - 1e-9).any(axis=-1).all(axis=(0, 1))
            costs = (v - lane.speed_limit) ** 2 + settings.offset_cost * (d - lane.centre) ** 2
            assert free.any() == bool(best)
            if best:
                assert free[-1]
                assert costs[-1] <= costs[free].min()
                bound += costs[-1] > 0
    assert bound >= 4


def test_scenarios_are_the_product_of_the_modes_that_exist():
    Omega, p = list_scenarios(np.array([[0.7, 0, 0.3], [0, 0, 0], [0.5, 0.4, 0.1]]), np.array([1, 0, 1]), 64)
    modes = [tuple(np.argwhere(scenario)[:, 1]) for scenario in Omega]
    assert modes == list(itertools.product([0, 2], [0, 1, 2]))
    assert p == pytest.approx([0.35, 0.28, 0.07, 0.15, 0.12, 0.03])


def test_eq_13_and_14_merge_similar_maneuvers_and_find_the_sv_that_parts_them():
    mu = np.array([[0.6, 0.3, 0.1], [0.5, 0.5, 0]])
    Omega, p = list_scenarios(mu, np.array([1, 1]), 64)
    targets = [(1, 28), (1, 27.8), (1, 20), (1, 20.2), (0, 28), (0, 28)]
    maneuvers = [Maneuver(lane, speed, LEFT * lane) for lane, speed in targets]
    clusters = clustering.merge(Omega, p, maneuvers, clustering.label_scenarios(maneuvers, 0.5))
    found = [(cluster.pi, *cluster.maneuver) for cluster in clusters]
    assert found == pytest.approx(np.array([(0.6, 1, 27.9, LEFT), (0.3, 1, 20.1, LEFT), (0.1, 0, 28, 0)]))
    assert clustering.critical_svs(clusters, mu).tolist() == [True, False]


def collision_frequency(beta, sigma, extent):
    """The worst round the ellipse of eq. 15, of sampled SVs whose footprint the AV's overlaps."""
    half = chance.ellipse(np.zeros((1, 2)), np.array([sigma]), extent, beta)[0, 2:]
    angles, svs = np.linspace(0, np.pi / 2, 19), np.random.default_rng(0).normal(0, sigma, (4000, 1, 2))
    avs = half * np.column_stack([np.cos(angles), np.sin(angles)])
    return (np.abs(svs - avs) < extent).all(axis=-1).mean(axis=0).max()


@pytest.mark.parametrize("beta", [0.1, 0.3, 0.5, 0.7, 0.9, 0.99])
def test_without_a_size_the_ellipse_holds_the_share_beta_of_sampled_positions(beta):
    sigma = np.array([0.8, 0.3])
    half = chance.ellipse(np.zeros((1, 2)), sigma[None], np.zeros(2), beta)[0, 2:]
    inside = np.sum((np.random.default_rng(0).normal(0, sigma, (20_000, 2)) / half) ** 2, axis=1) <= 1
    assert inside.mean() == pytest.approx(beta, abs=0.01)


@pytest.mark.parametrize("sigma", [(0.05, 0.03), (0.8, 0.3), (3.0, 1.0)])
def test_on_the_ellipse_collisions_are_rarer_than_1_minus_beta_once_it_encloses_the_footprints(sigma):
    for beta in (1 - 1 / np.e, 0.7, 0.8, 0.9, 0.99):
        assert collision_frequency(beta, sigma, EXTENT) <= 1 - beta


@pytest.mark.parametrize("beta", [0.1, 0.3, 0.5])
def test_a_smaller_ellipse_cuts_into_the_footprints_and_guarantees_nothing(beta):
    assert collision_frequency(beta, (0.05, 0.03), EXTENT) > 1 - beta


@pytest.mark.parametrize("mu", [(0.5, 0.5), (0.8, 0.2), (0.98, 0.02)])
def test_the_rectangle_is_the_box_round_where_a_mixture_of_distinct_modes_is_dense(mu):
    X, sigma = np.array([[0, 0], [1, 3.0]]), np.array([[0.8, 0.2], [0.6, 0.3]])
    grid = np.stack(np.meshgrid(*[np.linspace(-4, 5, 301)] * 2), axis=-1)
    density = sum(p * multivariate_normal(x, s**2).pdf(grid) for p, x, s in zip(mu, X, sigma, strict=True))
    dense = grid[density >= 0.2 * density.max()]
    centre, half = chance.rectangle(np.array(mu), X[:, None], sigma[:, None], -chance.TURNED, 0.2).reshape(2, 2)
    assert [centre - half, centre + half] == pytest.approx(np.array([dense.min(axis=0), dense.max(axis=0)]), abs=0.04)


def cheapest_alignment(c, i, j):
    """By walking every warping path back from (i, j)."""
    before = [(i - a, j - b) for a, b in ((0, 1), (1, 0), (1, 1)) if i >= a and j >= b]
    return c[i, j] + min((cheapest_alignment(c, *cell) for cell in before), default=0)


def test_dtw_is_the_cheapest_of_all_alignments_by_the_mahalanobis_distance():
    rng = np.random.default_rng(0)
    (X_m, X_n), roots = rng.normal(size=(2, 6, 2)), rng.normal(size=(2, 6, 2, 2))
    Sigma_m, Sigma_n = roots @ roots.swapaxes(-1, -2)
    c = np.zeros((6, 6))
    for i, j in np.ndindex(c.shape):
        c[i, j] = mahalanobis(X_m[i], X_n[j], np.linalg.inv((Sigma_m[i] + Sigma_n[j]) / 2))
    found = branching.dtw_distances(branching.local_costs(X_m, Sigma_m, X_n, Sigma_n))
    assert found == pytest.approx([cheapest_alignment(c, k, k) for k in range(6)])


def test_the_branches_share_their_inputs_up_to_the_branching_time_and_then_part(passing):
    steps = []
    for threshold in (5, 40):
        found = plan(passing, Settings(dtw_threshold=threshold))
        first, second = found.branches
        apart = np.abs(first.inputs - second.inputs).max(axis=1)
        assert apart[: found.branching_step + 1].max() < 1e-6 < 0.1 < apart[found.branching_step + 1]
        assert found.critical == (0,)
        steps.append(found.branching_step)
    assert 2 < steps[0] < steps[1] < N - 1


def test_each_branch_follows_eq_3_and_keeps_out_of_its_regions(passing):
    nearest = np.inf
    for branch in plan(passing, Settings(clearance=0.0)).branches:
        _, _, psi, v, a, delta = branch.states[:-1].T
        rates = [v * np.cos(psi), v * np.sin(psi), v * np.tan(delta) / passing.size.wheelbase, a, *branch.inputs.T]
        assert np.diff(branch.states, axis=0) == pytest.approx(DT * np.transpose(rates), abs=1e-4)
        for mode, region in zip(branch.keep_out.modes, branch.keep_out.shapes, strict=True):
            scaled = (branch.states[:, :2] - region[:, :2]) / region[:, 2:]
            nearest = min(nearest, np.linalg.norm(scaled, np.inf if mode < 0 else 2, axis=1).min())
    assert nearest == pytest.approx(1, abs=1e-3)  # some constraint binds


def test_the_edge_of_a_rectangle_binds_where_the_maneuver_alone_would_cross_it():
    now = situation((14, 22, LEFT, 0.0), (14, 22, 0, 0.0))
    (branch,) = plan(now, Settings(clearance=0.0)).branches
    rear = branch.keep_out.shapes[0, :, 0] - branch.keep_out.shapes[0, :, 2]
    assert branch.keep_out.modes.tolist() == [-1, -1]
    assert (rear - branch.states[:, 0]).min() == pytest.approx(0, abs=1e-3)


def test_smpc_is_b_smpc_that_branches_at_n(passing):
    late, (single,) = plan(passing, Settings(branching_step=N)), plan(passing, Settings(branches=False)).branches
    assert len(late.branches) == 2
    assert single.inputs == pytest.approx(late.branches[0].inputs, abs=1e-2)
    assert single.inputs != pytest.approx(plan(passing, Settings()).branches[0].inputs, abs=0.5)


def test_leaving_out_the_svs_that_no_maneuver_reaches_changes_no_plan(passing, monkeypatch):
    assert ManeuverPlanner(passing, Settings()).in_reach().tolist() == [True, False]
    short = plan(passing, Settings())
    monkeypatch.setattr(ManeuverPlanner, "in_reach", lambda planner: np.array([True, True]))
    for one, other in zip(short.branches, plan(passing, Settings()).branches, strict=True):
        assert one.inputs == pytest.approx(other.inputs, abs=1e-6)


def test_the_baselines_leave_out_what_the_paper_says(passing):
    listed, nominal = plan(passing, Settings(scenarios="listed")), Settings(covariances=False)
    assert [branch.probability for branch in listed.branches] == pytest.approx([0.3, 0.3, 0.2, 0.2])
    assert np.ptp(plan(passing, nominal).branches[0].keep_out.shapes[0, :, 2:], axis=0).max() < 0.01
    (likeliest,) = plan(passing, replace(nominal, scenarios="likeliest")).branches
    assert likeliest.modes.tolist() == [[True, False], [True, False]]


def test_where_eq_9_has_no_solution_the_fail_safe_brakes_and_that_is_a_failure():
    found = plan(situation((12, 0, 0, 0.0), (12, 0, LEFT, 0.0)), Settings())
    assert (found.fallback, found.solver) == (True, "fail-safe")
    assert found.branches[0].states[:, 4].min() == pytest.approx(-8)


def test_the_fail_safe_does_not_brake_in_front_of_a_car_that_merges_just_behind():
    assert fail_safe(situation((-4, 23, 0.5, 1.0)), N).states[-1, 3] > 25

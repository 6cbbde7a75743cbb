"""Section 4.1, scenario clustering: scenarios that ask for a similar maneuver share a branch."""

from typing import NamedTuple

import numpy as np
from sklearn.cluster import DBSCAN

from bsmpc_gym.planning.plan import Maneuver
from bsmpc_gym.world.conventions import Array, Floats


class Cluster(NamedTuple):
    pi: float  # the probability
    Theta: Array  # (o, i) whether a mode is in one of its scenarios
    maneuver: Maneuver


def label_scenarios(maneuvers: list[Maneuver], radius: float) -> Array:
    """The clusters C_b of eq. 13, as a label for each scenario: by target lane, and then by DBSCAN."""
    table, labels = np.array(maneuvers), np.zeros(len(maneuvers), int)
    for lane in np.unique(table[:, 0]):
        in_lane = table[:, 0] == lane
        targets = table[in_lane, 1:]
        standardised = (targets - targets.mean(axis=0)) / np.maximum(targets.std(axis=0), 1e-3)
        features, index = np.unique(standardised, axis=0, return_inverse=True)
        labels[in_lane] = labels.max() + 1 + DBSCAN(radius, min_samples=1).fit_predict(features)[index.ravel()]
    return labels


def merge(Omega: Array, p: Floats, maneuvers: list[Maneuver], labels: Array) -> list[Cluster]:
    """Eq. 13: a cluster has the mean of its scenarios' maneuvers, and the sum of their probabilities."""
    clusters = []
    for C in labels == np.unique(labels)[:, None]:
        lane, v_ref, d_ref = np.array(maneuvers)[C].mean(axis=0).tolist()
        clusters.append(Cluster(float(p[C].sum()), Omega[C].any(axis=0), Maneuver(round(lane), v_ref, d_ref)))
    return sorted(clusters, key=lambda cluster: -cluster.pi)


def critical_svs(clusters: list[Cluster], mu: Floats) -> Array:
    """Eq. 14: for each SV, whether some cluster holds only a part of its modes."""
    return np.any([cluster.Theta != (mu > 0) for cluster in clusters], axis=(0, 2))

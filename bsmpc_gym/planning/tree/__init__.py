"""The scenario tree (eq. 13, 14 and 16 to 19): risk, scenarios, clusters, branches and the branching time."""

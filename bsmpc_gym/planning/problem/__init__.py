"""The branch problem (eq. 3, 6 to 9 and 15): model, cost, chance constraints, and the check of an answer."""

"""The paper as published, in plain NumPy, CasADi and scikit-learn. Begin with `planner.plan`, which is its figure 1.

As in the paper, the AV is the planned vehicle and an SV is any other. docs/paper.md lists each equation's code, and
each choice that the paper leaves open.
"""

"""What the planner believes of the others: the stages that change a prediction, and its modes and margins."""

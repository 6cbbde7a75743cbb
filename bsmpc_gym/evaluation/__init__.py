"""Running agents and scoring them: rollouts, metrics, studies and reports."""

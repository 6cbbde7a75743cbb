"""Running a study: its agents and scenarios, its trials and workers, and its folder."""

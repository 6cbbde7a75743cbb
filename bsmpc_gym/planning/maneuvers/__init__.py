"""Maneuver planning (eq. 10 to 12): the candidates, and what each costs."""

"""Towns: the road network, the ego's route through it, and the built-in layouts."""

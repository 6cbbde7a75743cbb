"""What the ego sees of a town, and how its drive is judged: the same for every simulator."""

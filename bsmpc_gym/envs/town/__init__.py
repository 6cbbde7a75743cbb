"""Towns in the env: simulated road users, or recorded ones."""

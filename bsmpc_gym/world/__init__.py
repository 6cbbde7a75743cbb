"""Roads, vehicles and scenarios: what every other layer builds on."""

"""Drivers: objects that turn an observation into an action."""

"""Prediction by paths. In a town, a road user's modes are its possible paths, each with going and stopping."""

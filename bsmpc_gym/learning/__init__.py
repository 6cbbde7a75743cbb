"""Reinforcement learning: wrappers, recipes and training."""

"""The paper as published."""

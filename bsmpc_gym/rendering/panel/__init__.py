"""The cards and the legend under the road."""

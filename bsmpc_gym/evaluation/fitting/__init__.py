"""Fitting IAIMM-KF's parameters to traffic."""

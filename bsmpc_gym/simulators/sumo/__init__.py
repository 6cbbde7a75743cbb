"""SUMO drives the traffic. libsumo holds one simulation a process, so each env has a process of its own for it."""

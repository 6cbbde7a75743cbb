"""Shapes, text and colours, which know nothing of roads or plans."""

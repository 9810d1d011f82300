"""Faults of instrument frames."""

"""Repairs random-valued impulses, which it does better than the network alone."""

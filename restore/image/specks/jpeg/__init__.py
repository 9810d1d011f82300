"""Repairs impulses that went through JPEG at their own size, which it does better than the network alone."""

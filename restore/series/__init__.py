"""Recorded signals, as arrays: clicks, gaps and the autoregression that serves both."""

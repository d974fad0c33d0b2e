"""Fitting the physical model."""

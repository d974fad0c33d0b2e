"""Fitting the neural models."""

"""Geometry, materials and the loads on them."""

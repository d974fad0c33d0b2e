"""Stages run as child processes."""

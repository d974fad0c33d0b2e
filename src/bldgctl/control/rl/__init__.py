"""Reinforcement learning: SAC and IQL."""

"""The reward, the environment, policies and their evaluation."""

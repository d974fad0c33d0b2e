"""The control problem: actions, observations, reward and tariffs."""

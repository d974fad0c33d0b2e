"""A building directory as a model that runs: its geometry, plant, inputs and fitted parameters."""

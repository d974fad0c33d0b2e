"""A simulated building to rehearse a trial on."""

"""Every policy that `--policy` takes."""

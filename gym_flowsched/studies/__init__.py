"""What is built on `compare` and `train`: the paper, maps, the benchmark and sweeps."""

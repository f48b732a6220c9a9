"""A fixed, versioned suite of tasks, and one protocol for scoring policies on it."""

from gym_flowsched.studies.benchmark.results import Benchmark
from gym_flowsched.studies.benchmark.running import benchmark
from gym_flowsched.studies.benchmark.suite import SUITE_VERSION, TASKS

__all__ = ["SUITE_VERSION", "TASKS", "Benchmark", "benchmark"]

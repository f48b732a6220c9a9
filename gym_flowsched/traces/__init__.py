"""Measured channel traces: reading them, fitting a Markov chain, and replaying them."""

from gym_flowsched.traces.channel_fit import ChannelFit
from gym_flowsched.traces.fitting import fit_channel
from gym_flowsched.traces.replay import replay_runs
from gym_flowsched.traces.scenario_file import write_scenario

__all__ = ["ChannelFit", "fit_channel", "replay_runs", "write_scenario"]

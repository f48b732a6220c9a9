"""Measured channel traces: reading them, fitting a Markov chain, and replaying them."""

from gym_flowsched.errors import FlowSchedError

try:
    import pyarrow  # noqa: F401
except ImportError as error:
    # pyarrow 26 needs NumPy 2 without declaring it, so installers pair it with NumPy 1.26.
    raise FlowSchedError(
        f"traces are read with pyarrow, which does not load: {error}. "
        'With NumPy 1.26, run: pip install "pyarrow<26"'
    ) from error

from gym_flowsched.traces.channel_fit import ChannelFit
from gym_flowsched.traces.fitting import fit_channel
from gym_flowsched.traces.replay import replay_runs
from gym_flowsched.traces.scenario_file import write_scenario

__all__ = ["ChannelFit", "fit_channel", "replay_runs", "write_scenario"]

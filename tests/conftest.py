import gc
import os
import signal

from hypothesis import HealthCheck, settings

# The tests run in several processes, which would fight over the cores with threads of their own.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

os.environ["MPLBACKEND"] = "agg"

# A shell starts a background job with Ctrl-C ignored, and some tests send one.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """torch, numba and the tests leave many objects, which each full collection would visit."""
    gc.freeze()
    gc.set_threshold(50_000)

import gc
import os

from hypothesis import HealthCheck, settings

os.environ["MPLBACKEND"] = "Agg"
# Idle BLAS threads would spin on the core that another test process needs.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=150,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # so that no collection has to walk through all that was imported

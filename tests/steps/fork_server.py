"""What the fork server of crashes.py does once, so that none of its children has to."""

import gc
from importlib import import_module

import dask
import numpy as np

from tests.steps.crashes import BANKS

for name in "pytest", "s3fs", "distributed.protocol.sparse", *dask.config.get("distributed.scheduler.http.routes"):
    import_module(name)
for bank in BANKS.values():
    bank.compute(np.arange(512.0).reshape(1, 1, -1), 256.0)
gc.freeze()

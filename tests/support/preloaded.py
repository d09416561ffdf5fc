"""What the process that `launch` forks from has loaded. It starts no thread, which a fork would lose."""

import os
from importlib import import_module

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")
for name in ("pytest", "uvicorn", "httpx", "psycopg", "app.main", "app.worker.loop", "tests.support.launch"):
    import_module(name)
import_module("models_core.numerics").compile_all()

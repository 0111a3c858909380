"""The benchmarks behind docs/benchmarks.md. Run them with `make bench`."""

import os

# The peers are timed by processor time, which the idle threads of a numerical library would inflate.
for _variable in ("OMP_NUM_THREADS", "OMP_THREAD_LIMIT", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_variable] = "1"

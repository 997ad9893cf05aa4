"""Keeps jaxlib 0.11 from hanging in FFTs on a CPU. Importing this is enough, before JAX computes.

There, an FFT blocks a thread of XLA's pool while it waits for others, so as many FFTs at once as
there are cores wait for ever. The flag gives each FFT one thread, and leaves products, convolutions
and loops on all of them. It is set in the environment to reach `pmap`, and a user's own `jit` too.
"""

import os
from importlib.metadata import version

_FLAG, _flags = "--xla_cpu_multi_thread_eigen", os.environ.get("XLA_FLAGS", "")

if _FLAG not in _flags and version("jaxlib").startswith("0.11."):
    os.environ["XLA_FLAGS"] = f"{_flags} {_FLAG}=false".strip()

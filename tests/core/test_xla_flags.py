"""FFTs that run at once, which hang on jaxlib 0.11 without our flag."""

import os
import subprocess
import sys

SCRIPT = """
import jaxppg
import jax, jax.numpy as jnp
spectra = jax.jit(lambda xs: [jnp.fft.irfft(2 * jnp.fft.rfft(jnp.sin(x))) for x in xs])
xs = [jnp.ones((rows, 1024)) for rows in (60, 72, 84)]
for _ in range(1500):
    jax.block_until_ready(spectra(xs))
print(jax.device_count("cpu"))
"""


def test_ffts_at_once_finish_and_the_user_s_own_flags_stay():
    environment = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=2"}
    output = subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment, timeout=120)
    assert output.strip() == b"2"

"""Heart rate from face video, with networks trained on video that jaxppg makes itself.

Each public package lists its exports in its `__init__.pyi`. Type checkers read that file, and so
does `lazy_loader`, which imports a name when it is first used: `import jaxppg` does not load JAX.
"""

import lazy_loader

# Both must take effect before any use of JAX.
from jaxppg._core import forks as _forks, xla_flags as _xla_flags  # noqa: F401

__version__ = "0.3.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

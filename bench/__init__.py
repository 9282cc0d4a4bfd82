"""A differentiable virtual rotating-coil bench for accelerator magnets.

The public names are listed in `__init__.pyi`, where a type checker finds them too. Each is loaded on first use, so
importing this is quick.
"""

import sys
from importlib import import_module

import lazy_loader

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
_INPUTS_OF_JAX = {"Basis", "Parameter", "Pose", "Prior", "Probe", "convert", "load_scenario"}
"""These need no JAX. A program that uses it is about to trace them, and float64 must be on before it does."""


def __getattr__(name: str) -> object:
    if name in _INPUTS_OF_JAX and "jax" in sys.modules:
        import_module("bench.precision")
    return _load(name)

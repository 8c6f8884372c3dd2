"""Other names for the decorators of `decorators`."""

from subdiv.kernels.decorators import compiled_as, inline_kernel, kernel

__all__ = ["compiled_as", "inline_kernel", "kernel"]

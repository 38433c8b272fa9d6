"""Compiled kernels. Sources are in csrc/; the .pxd and .pyi files here declare them to Cython and Python."""

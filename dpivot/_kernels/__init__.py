"""Compiled loops: NumPy in, NumPy out, serial and free of the GIL."""

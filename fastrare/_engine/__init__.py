"""The C++ engine of csrc/, which __init__.pyi describes. It imports nothing of ours."""

from fastrare._engine._native import *  # noqa: F403

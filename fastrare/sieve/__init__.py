"""Proves where failure cannot be, for golden runs and for `certify`.

`events` rewrites failure as a union of branches, and `rotation` finds the few directions that each
sees. An envelope holds a branch, with a known mass: it is `paved`, `tilted` or `relaxed`. `plan`
chooses and refines them, and `certificate` bounds the probability itself.
"""

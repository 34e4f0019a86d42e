"""A designer's own netlist as g, simulated by ngspice.

`files` and `netlist` read it. `instances` finds what each instance uses, and `mismatch` writes a
deck with a parameter for each draw. `control` and `script` make the commands of one sample, which
a `session` runs. `plain` and `agreement` compare all this with ngspice's own reading of the files.
"""

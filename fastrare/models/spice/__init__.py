"""A designer's own netlist as g, simulated by ngspice."""

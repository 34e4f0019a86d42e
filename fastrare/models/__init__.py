"""g itself: a function, a command or a netlist, behind `Model`."""

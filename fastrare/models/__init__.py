"""g itself: a function, a command or a netlist, behind `Model`. It imports up to `inputs`."""

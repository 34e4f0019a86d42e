* Half of a six-transistor SRAM cell, from the kit's logic transistors. Sizes are in µm.
.lib ../kits/files/sky130/src/sky130_fd_pr/combined_models/sky130.lib.spice tt_mm

.param wup=0.42 wdown=0.64 wpass=0.42

.subckt half in out bit word supply
xup out in supply supply sky130_fd_pr__pfet_01v8 w={wup} l=0.15
xdown out in 0 0 sky130_fd_pr__nfet_01v8 w={wdown} l=0.15
xpass bit word out 0 sky130_fd_pr__nfet_01v8 w={wpass} l=0.15
.ends

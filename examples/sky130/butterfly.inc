* The two halves' transfer curves, swept in axes turned by 45 degrees. There v(gap) is the side of
* the square that fits between the curves.
.include cell.inc

vdd supply 0 {vdd}
vword word 0 {word}
vleft bit1 0 {vdd}
vright bit2 0 {vdd}
xleft in1 out1 bit1 word supply half
xright in2 out2 bit2 word supply half

vu u 0 0
e1 in1 out1 u 0 {vdd}
e2 in2 out2 u 0 {-vdd}
bgap gap 0 v=v(out1)-v(in2)

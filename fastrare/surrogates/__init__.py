"""The neural surrogates of the papers' methods: DNF, SIR, SUC, and flows trained on a black box."""

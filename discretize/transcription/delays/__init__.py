"""What delays add to an NLP.

A delayed value is not read off its source at the nodes. Unless the mesh repeats with the lag, some
of the source's nodes would then count too much and others not at all, and the controls would gain
from that on any mesh. Instead, on each interval, it is the polynomial nearest to its shifted source
in the mean square. The transpose of that projection is one too, so the costates are as accurate as
the states. Where the mesh does repeat, this is the method of steps.
"""

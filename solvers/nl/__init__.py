"""AMPL's .nl model files and .sol solution files.

The format is that of D. M. Gay, "Writing .nl Files" (2005). A file passes through `source`
(records), `header` and `parser` (segments), `terms` (sums of small terms) and `network`
(values and derivatives), and `model` presents the result as an NLP.
"""

from solvers.nl.model import read_nl

__all__ = ["read_nl"]

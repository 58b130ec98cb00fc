"""From a model to the C that the stage-wise solver is compiled with."""

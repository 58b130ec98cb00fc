"""Why a solve ended as it did, in the user's names, and what to try."""

from ocp.diagnosis.messages import diagnose
from ocp.diagnosis.outside import cautions

__all__ = ["cautions", "diagnose"]

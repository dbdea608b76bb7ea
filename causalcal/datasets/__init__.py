"""Data to try the methods on: a real study, and simulations whose truth is known."""

from causalcal.datasets.cohort import make_cohort
from causalcal.datasets.paper import make_paper_design
from causalcal.datasets.rhc import load_rhc
from causalcal.datasets.two_arm import make_two_arm_design

__all__ = ["load_rhc", "make_cohort", "make_paper_design", "make_two_arm_design"]

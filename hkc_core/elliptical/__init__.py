"""The Gaussian and Student t copulas, and the numerics that let them be clusters.

`orthant` computes C. `lines` turns that into K, and `level_sets` into draws at a given V.
"""

from hkc_core.elliptical.elliptical_copula import LARGEST_CLUSTER, EllipticalCopula
from hkc_core.elliptical.gaussian import Gaussian
from hkc_core.elliptical.student_t import StudentT, student_log_ratio

__all__ = ["LARGEST_CLUSTER", "EllipticalCopula", "Gaussian", "StudentT", "student_log_ratio"]

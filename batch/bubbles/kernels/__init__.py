"""Compiled statistic paths. They check nothing, and leave their output untouched where a value is undefined.

They sit in a package of their own because editing any file of a package recompiles all of its kernels.
"""

# A regression that leaves less than this share of the variation unexplained has no usable standard error:
# what remains is rounding. The same share of a regressor's variation marks it as collinear.
EXACT_FIT = 1e-10

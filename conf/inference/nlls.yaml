# Least squares: one point, and no uncertainty.
method: nlls

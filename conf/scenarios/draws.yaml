# A real draw from each cluster, which keeps the variance in many dimensions.
method: draws

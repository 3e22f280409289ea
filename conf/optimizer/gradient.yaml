# Projected gradient descent from several starts, on a growing sample.
method: gradient

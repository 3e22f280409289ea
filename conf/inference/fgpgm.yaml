# Gradient matching with Gaussian processes.
method: fgpgm

"""Arrays in, arrays out: the mathematics of the estimator."""

"""The published estimator: windows, the weights ω and w, and the sums of one band."""

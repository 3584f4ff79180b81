"""What masks and beams do to the mean of the needlet sums, and how to undo it.

Let g be the coefficient that an experiment would read with no mask. Then γ = a g + δ, where the
transmission a is one convolution of the mask, and the leak δ is uncorrelated with g. Over the whole
sphere the mean of δ² is known exactly, from the mask's spectrum. So a few noiseless probes only
have to say how much of it the weights keep, and how much each probe happens to have drops out.
"""

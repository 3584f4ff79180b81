"""What masks and beams do to the mean of the needlet sums, and how to undo it.

Let g be the coefficient that an experiment would read with no mask. Then γ = a g + δ, where the
transmission a is one convolution of the mask, and the leak δ is uncorrelated with g. Over the whole
sphere the mean of δ² is known exactly, from the mask's spectrum. So a few noiseless skies only have
to say where it lies, and how much of it each sky happens to have drops out.
"""

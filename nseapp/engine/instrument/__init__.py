"""What an experiment does to the sky: its mask, beam, filter and noise."""

"""Many runs of the engine: Monte Carlo and tuning."""

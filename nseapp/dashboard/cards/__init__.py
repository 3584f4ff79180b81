"""The cards of the Explore screen."""

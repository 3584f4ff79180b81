"""All that makes an error bar, and the bound that none can beat."""

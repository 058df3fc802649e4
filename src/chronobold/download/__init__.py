"""Public datasets that the workflow fetches and converts to BIDS."""

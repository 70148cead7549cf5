"""Forecasts of the whole plant, played from what products announce. They are only ever advice."""

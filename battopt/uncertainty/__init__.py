"""What may happen: scenario trees, the fleet and price models behind them, and sampled paths."""

"""What the user gets back: solutions, rollouts, comparisons and explanations."""

"""Further questions about a problem or a plan: marginal values, the value of information, and explanations."""

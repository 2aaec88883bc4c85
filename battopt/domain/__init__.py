"""What exists, and the interfaces that it writes its equations to: a year, a plan and a ledger."""

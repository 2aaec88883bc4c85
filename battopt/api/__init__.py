"""What the user holds. This is the only place where the other parts meet."""

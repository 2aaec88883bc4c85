"""Plans under learning: a plan for each curve, tied until building tells them apart, on one pool of cuts."""

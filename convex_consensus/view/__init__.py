"""What there is to see of a running fleet, and how it is drawn."""

"""What the fields of a log mean, whatever its syntax."""

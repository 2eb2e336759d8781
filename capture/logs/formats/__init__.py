"""The readers that split lines into fields, and the formats that are defined over them."""

"""The columnar trace that studies replay."""

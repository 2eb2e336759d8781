"""Why each request went to the origin."""

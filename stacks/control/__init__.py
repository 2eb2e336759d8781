"""The control socket's server and client."""

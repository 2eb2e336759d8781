"""The changes that findings advise, in each cache's configuration language."""

"""Lists of requests for what-if studies: CSV, and the formats of research traces."""

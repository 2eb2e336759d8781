"""The `workload` and `forecast` studies, and the trace generator."""

"""The programs that are compared. Each module has `run(workload)`, and is imported in a process of its own."""

"""Running a study's cases in other processes, on this machine or on a cluster."""

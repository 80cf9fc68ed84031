"""From a spec to cases to rows: loading, sweeps, running, storing and checking."""

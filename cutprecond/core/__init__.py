"""What every layer stands on: compilation, threads, option models and errors."""

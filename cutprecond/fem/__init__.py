"""The core of every method: elements, spaces, regions, terms, `assemble` and `integrate`."""

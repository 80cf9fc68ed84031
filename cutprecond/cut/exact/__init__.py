"""Cutting by the true geometry, member by member: with its edges, junctions and thin parts."""

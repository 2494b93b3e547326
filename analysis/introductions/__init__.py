"""Introduced cases and whether they die out, for every study that asks."""

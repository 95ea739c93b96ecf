"""A run in sentences, charts and one page."""

"""Channels in tables: what each column is for, and where each row belongs."""

"""Distributed energy beamforming."""

"""Fits that give a posterior: to targets and several files, and on engines with chance."""

"""Sinks that send a beam, or its weights, to other equipment."""

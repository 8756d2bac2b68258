"""The parts of the benchmark `homes_as_found`."""

"""One round: measurements, attacks, defences, the detectors and the exact score."""

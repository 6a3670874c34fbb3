"""What a detector and real beams do to the true momenta."""

"""What all formats share: streams, archives, encodings, and the loops that make batches."""

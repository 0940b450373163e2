"""What every stage uses: arrays, options, registries and saving."""

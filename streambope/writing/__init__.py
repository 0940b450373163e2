"""Files that the product writes: checked beforehand, and never left half written."""

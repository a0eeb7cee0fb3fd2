"""Many shapes at once: distance matrices, and the search for a shape's nearest neighbours."""

"""Files about a lab's equipment: where it stands, and what its harvesters give."""

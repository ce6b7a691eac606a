"""Surface controllers behind one protocol."""

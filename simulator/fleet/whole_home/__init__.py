"""The rest of each home: its other load, its solar panels, and its connection to the grid."""

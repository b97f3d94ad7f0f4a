"""The LPs that operate one plan over given snapshots."""

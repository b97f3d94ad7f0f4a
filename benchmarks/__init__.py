"""Speed, measured side by side: `python run.py --benchmark [--quick]`."""

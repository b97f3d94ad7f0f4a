"""Networks to test on, and answers to compare with that the search has no part in."""

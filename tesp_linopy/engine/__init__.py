"""The Bee-Benders search. `search` has the main loop, and `problem` says what it searches."""

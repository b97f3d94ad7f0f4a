"""The grid as a problem for the engine. `strategy` chooses how a study is solved."""

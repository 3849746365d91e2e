"""The Faust worker. Only `internals` imports Faust."""

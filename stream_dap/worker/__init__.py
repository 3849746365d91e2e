"""The Faust worker. Only `internals` and `app` import Faust."""

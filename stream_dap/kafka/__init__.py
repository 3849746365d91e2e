"""Holds what the client and the worker share: connecting, topics and sending. It does not import Faust."""

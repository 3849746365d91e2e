"""What the client and the worker share: connecting, topics and sending. No Faust."""

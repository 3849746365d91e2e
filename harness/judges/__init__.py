"""Judges answers and topics with code that stream-dap does not share: oracles, models and verifiers."""

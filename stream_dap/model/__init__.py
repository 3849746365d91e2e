"""The state of a problem and of a partition. It knows no op, and engine/ changes it."""

"""Takes events and gives results over HTTP. See docs/gateway.md."""

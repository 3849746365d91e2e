"""Small processes at the edge, each built on the client. The worker knows none of them."""

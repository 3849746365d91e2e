"""What a partition stores in the changelog, and how it comes back. No I/O. See docs/storage.md."""

"""Holds the parts of Kafka's protocol that we speak ourselves. docs/design.md says why no library will do."""

"""The parts of Kafka's protocol that we speak ourselves. docs/design.md says why no library does them for us."""

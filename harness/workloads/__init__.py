"""Makes up seeded problems and traffic for tests, benchmarks and the chaos run."""

"""Fuzzing that coverage guides: libFuzzer for the kernel and its codec, Atheris for the Python readers."""

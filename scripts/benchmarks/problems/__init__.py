"""The inputs of the benchmarks: generators, and real matrices with their references."""

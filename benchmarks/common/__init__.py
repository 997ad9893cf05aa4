"""What the benchmarks share: input videos, the peer, and figures with targets."""

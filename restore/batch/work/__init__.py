"""One job: read, compute, score, write."""

"""Pictures and decays from linear measurements: one loop, its prior, and the problems that it solves."""

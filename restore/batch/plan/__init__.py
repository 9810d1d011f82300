"""From paths to jobs: scanning, naming and safety."""

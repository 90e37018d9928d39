"""Evidence, the checks on it, their doubts and the verdict."""

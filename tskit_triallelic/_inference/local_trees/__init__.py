"""The test with each site judged on its own tree."""

"""The objects and checks that every other part shares. Imports none of them."""

"""Are there more triallelic sites than independent mutations explain?"""

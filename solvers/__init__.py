"""The mathematics: problems, methods and checks, with no HTTP and no SQL. Internal."""

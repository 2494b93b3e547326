"""A large population of singles and monogamous couples, as an event table of its own."""

"""What can happen to a person, one rule to a file. All of it is compiled."""

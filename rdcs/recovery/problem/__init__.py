"""What a method is given: the measurements of a piece, their operators, and what they ask of an estimate."""

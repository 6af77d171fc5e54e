"""What is asked: the formula, the problem, a model's design, and which options go together."""

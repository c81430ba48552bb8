"""What a draw gets (`transformation`), and the one loop that finds it from any evidence (`matcher`)."""

"""What dynamic pricing earns over simpler rules, and the paper's theorem."""

"""Two populations: weak units beside sound ones, or light users beside heavy ones."""

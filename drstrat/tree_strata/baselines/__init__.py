"""The methods that Park, Byon, Ko and Shashaani (2024) compare their tree with."""

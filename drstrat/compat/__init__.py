"""What only earlier releases' programs and stored data need. Nothing here shapes a new study."""

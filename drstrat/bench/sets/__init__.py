"""One job of the ablation over ambiguity sets: its study faces the other sets, and blocks of its records held out."""

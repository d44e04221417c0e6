"""The labels that users and corpora give to people, recordings and stretches of them."""

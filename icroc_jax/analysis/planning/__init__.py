"""Planning a study: how many patients, and how often to see them."""

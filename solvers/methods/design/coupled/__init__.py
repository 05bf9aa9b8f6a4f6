"""Methods for both kinds of link, or for dense coupling."""

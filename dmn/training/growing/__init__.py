"""The default trainer of trees, which grows them leaf by leaf."""

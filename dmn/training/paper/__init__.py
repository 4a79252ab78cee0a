"""The paper's own trainer."""

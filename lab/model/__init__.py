"""The paper's model: one atomic event a step."""

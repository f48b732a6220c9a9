"""Built-in scenarios beyond the paper's: each TOML file here is one, named after the file."""

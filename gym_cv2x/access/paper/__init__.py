"""The paper's protocol: every vehicle sends once in each window, and chooses at its end."""

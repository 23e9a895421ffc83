"""The policies that are not learned."""
